import netCDF4
import numpy as np
import pytest

from cloudflux.formats.opening import open_container
from cloudflux.storage.link import Link

SHAPES = {
    "cube": ("t", "y", "x"),
    "series": ("t",),
    "odd": ("t", "x"),
    "map": ("y", "x"),
    "scalar": (),
}


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("records", [None, 4])
@pytest.mark.parametrize("names", [["cube"], ["odd"], list(SHAPES)])
@pytest.mark.parametrize("dtype", ["i1", "i2", "f8"])
def test_it_reads_what_the_netcdf_library_wrote(tmp_path, kind, records, names, dtype):
    sizes, written = {"t": 4, "y": 5, "x": 7}, {}
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format=kind) as file:
        for name, size in (sizes | {"t": records}).items():
            file.createDimension(name, size)
        for name in names:
            variable = file.createVariable(name, dtype, SHAPES[name])
            variable.setncatts({"units": "µm", "limits": np.int16([1, 2, 3])})
            written[name] = np.random.default_rng(0).integers(
                0, 99, [sizes[dim] for dim in SHAPES[name]]
            )
            variable[...] = written[name]
    with open_container(Link(str(tmp_path / "x.nc"))) as (container, _):
        for name, values in written.items():
            array = container[name]
            assert (array.dims, array.attrs["units"], array.attrs["limits"].tolist()) == (
                SHAPES[name],
                "µm",
                [1, 2, 3],
            )
            np.testing.assert_array_equal(array.values(), values)
            for part in [(slice(1, 3), slice(2, 4), slice(3, 6)), (2, slice(1, 5), 4)]:
                np.testing.assert_array_equal(
                    array.read(part[: values.ndim]), values[part[: values.ndim]]
                )
