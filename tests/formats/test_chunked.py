"""Reading chunks directly gives what the formats' own libraries do."""

import h5py
import numcodecs
import numpy as np
import pytest
import zarr
from zarr import codecs

from cloudflux.formats.opening import open_container
from cloudflux.storage.link import Link

SHAPE, CHUNK = (5, 11, 9), (2, 4, 9)
SELECTIONS = [
    np.s_[:, :, :],
    np.s_[1:4, 3:11, 2:7],
    np.s_[3, 4:8, :],
    np.s_[2:4, 4:8, :],
    np.s_[4, 10, 8],
    np.s_[0:0, :, :],
]
VALUES = np.random.default_rng(0).integers(0, 120, SHAPE) * 1.01


def check(path, reference):
    with open_container(Link(str(path))) as (container, _):
        for selection in SELECTIONS:
            np.testing.assert_array_equal(container["x"].read(selection), reference[selection])
        return container["x"]


@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i2", "<f4", ">f4", "<f8"])
@pytest.mark.parametrize("filters", [{}, {"shuffle": True}, {"fletcher32": True}])
def test_hdf5(tmp_path, dtype, filters):
    with h5py.File(tmp_path / "x.nc", "w") as file:
        array = file.create_dataset(
            "x", SHAPE, dtype, chunks=CHUNK, compression="gzip", fillvalue=7, **filters
        )
        array[:, :8] = VALUES[:, :8].astype(dtype)
        if "fletcher32" not in filters:
            array.id.write_direct_chunk(
                (0, 0, 0), np.ones(CHUNK, dtype).tobytes(), filter_mask=0b11
            )
    with h5py.File(tmp_path / "x.nc") as file:
        check(tmp_path / "x.nc", file["x"])


@pytest.mark.parametrize(
    ("options", "is_plain"),
    [
        ({}, True),
        ({"compressors": None, "dtype": "u1"}, True),
        (
            {
                "compressors": codecs.BloscCodec(),
                "chunk_key_encoding": {"name": "v2", "separator": "."},
            },
            True,
        ),
        ({"compressors": codecs.GzipCodec(), "serializer": codecs.BytesCodec(endian="big")}, True),
        ({"zarr_format": 2, "dtype": ">i2", "compressors": numcodecs.Zlib()}, True),
        ({"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}}, True),
        ({"zarr_format": 2, "order": "F"}, False),
        ({"zarr_format": 2, "filters": numcodecs.Shuffle(4)}, False),
        ({"filters": codecs.TransposeCodec(order=(2, 0, 1))}, False),
        ({"shards": (4, 8, 9)}, False),
    ],
)
def test_zarr(tmp_path, options, is_plain):
    options = {"dtype": "f4"} | options
    group = zarr.open_group(tmp_path, mode="w", zarr_format=options.pop("zarr_format", 3))
    array = group.create_array("x", shape=SHAPE, chunks=CHUNK, fill_value=7, **options)
    array[:, :8] = VALUES[:, :8].astype(options["dtype"])
    assert bool(check(tmp_path, array).shortcut) == is_plain
