"""The hand-written readers, writers and networks, each beside the library that could replace it.

Run `python benchmarks/by_hand.py`. Each side has one thread, and all the data are generated.
"""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import cftime
import h5py
import numpy as np
import xarray as xr
import zarr
from kernels import best_of
from scipy.io import netcdf_file
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from cloudflux.formats import netcdf3
from cloudflux.formats.cf.calendars import decode_times
from cloudflux.formats.opening import open_container
from cloudflux.grid import Grid
from cloudflux.inputs.land import shipped_land_fraction
from cloudflux.methods import networks
from cloudflux.methods.layers import Layer
from cloudflux.output.chunks import Placement
from cloudflux.output.layout import Layout, Task
from cloudflux.output.store import Store
from cloudflux.periods import Periods
from cloudflux.storage.link import Link

GRID, PERIODS = Grid.from_box(0.25), Periods.covering("2004", "2004", "month")
SHAPE, CHUNK = (12, *GRID.shape), (12, 60, 60)


def year_of_maps() -> xr.Dataset:
    random = np.random.default_rng(0)
    values = 80 * np.cos(np.radians(GRID.lat))[:, None] + random.normal(0, 5, SHAPE)
    return xr.Dataset({"le": (("time", "lat", "lon"), values.astype("float32"))})


def report(name: str, ours: float, theirs: float, peer: str) -> None:
    times = f"{ours * 1e3:.0f} ms, {peer} {theirs * 1e3:.0f} ms"
    print(f"{name}: {times}: {theirs / ours:.1f} times", flush=True)


def read_with_ours(path: Path) -> np.ndarray:
    with open_container(Link(str(path))) as (container, _):
        return container["le"].values()


def hdf5_chunks(folder: Path) -> None:
    encoding = {"le": {"zlib": True, "shuffle": True, "chunksizes": (1, *GRID.shape)}}
    year_of_maps().to_netcdf(folder / "le.nc", engine="h5netcdf", encoding=encoding)

    def with_h5py() -> np.ndarray:
        with h5py.File(folder / "le.nc") as file:
            return file["le"][:]

    ours, found = best_of(lambda: read_with_ours(folder / "le.nc"))
    theirs, expected = best_of(with_h5py)
    np.testing.assert_array_equal(found, expected)
    report("reading deflated HDF5 chunks", ours, theirs, "h5py")


def reading_zarr(folder: Path) -> None:
    year_of_maps().to_zarr(folder / "le.zarr", encoding={"le": {"chunks": CHUNK}})
    array = zarr.open_array(folder / "le.zarr", path="le")
    ours, found = best_of(lambda: read_with_ours(folder / "le.zarr"))
    theirs, expected = best_of(lambda: array[:])
    np.testing.assert_array_equal(found, expected)
    report("reading Zarr chunks", ours, theirs, "zarr")


def writing_zarr(folder: Path) -> None:
    """What a map task does: five layers, of which it holds the land cells, each into one shard."""
    cells = np.flatnonzero(shipped_land_fraction(GRID, GRID.whole.cells))
    values = year_of_maps()["le"].to_numpy().reshape(12, -1).take(cells, axis=1)
    layers = [Layer(f"layer_{number}", {}) for number in range(5)]
    store = Store(str(folder / "out.zarr"), Layout(SHAPE, SHAPE, CHUNK, sharded=True))
    store.create(GRID, PERIODS, layers, {})
    group, task = zarr.open_group(store.url), Task(range(12), GRID.whole)
    dense = np.full((12, GRID.whole.size), np.nan, "float32")

    def with_ours() -> None:
        placement = Placement.from_cells(GRID.shape, CHUNK, cells, np.ones(len(cells), bool))
        for layer in layers:
            store.put(store.encode(layer, task, values, placement))

    def with_zarr() -> None:
        for layer in layers:
            dense[:, cells] = values
            group[layer.name][:] = dense.reshape(SHAPE)

    theirs, _ = best_of(with_zarr)
    ours, _ = best_of(with_ours)
    np.testing.assert_array_equal(group[layers[0].name][:], dense.reshape(SHAPE))
    report("writing Zarr shards", ours, theirs, "zarr")


class CountingFile(io.BytesIO):
    """Stands for a remote file, where each byte that is read is downloaded."""

    bytes_read = 0

    def read(self, size: Any = -1) -> bytes:
        data = super().read(size)
        self.bytes_read += len(data)
        return data


def classic_netcdf() -> None:
    content = bytes(year_of_maps().to_netcdf(engine="scipy"))
    window = slice(6, 7), slice(400, 460), slice(600, 660)
    ours, theirs = CountingFile(content), CountingFile(content)
    with netcdf3.open_arrays(Link("le.nc"), ours) as container:
        found = container["le"].read(window)
    np.testing.assert_array_equal(found, netcdf_file(theirs, mmap=False).variables["le"][window])
    sizes = f"{ours.bytes_read / 1e6:.2f} MB, SciPy {theirs.bytes_read / 1e6:.0f} MB"
    print(f"one window of a classic NetCDF file: {sizes}")


def calendars() -> None:
    hours, units = np.arange(40 * 365 * 24), "hours since 1980-01-01"
    ours, (seconds, calendar) = best_of(lambda: decode_times(hours, units, "noleap"))
    theirs, dates = best_of(lambda: cftime.num2date(hours, units, "noleap"))
    np.testing.assert_equal(str(calendar.to_real(seconds)[-1]), dates[-1].isoformat())
    report("40 years of hourly times", ours, theirs, "cftime")


def network_training() -> None:
    random = np.random.default_rng(0)
    inputs = random.normal(size=(20, 10_000)).astype("float32")
    target = np.sin(inputs[:4]).sum(axis=0)
    training = networks.Training((32,), "tanh", epochs=50)
    peer = MLPRegressor(hidden_layer_sizes=(32,), activation="tanh", batch_size=128, max_iter=50)
    ours, (network, _) = best_of(lambda: training.fit(inputs, target[None], random))
    theirs, _ = best_of(lambda: peer.fit(inputs.T, target))
    report("training a network", ours, theirs, "scikit-learn")
    errors = [
        np.std(fit - target) for fit in (networks.run(network, inputs), peer.predict(inputs.T))
    ]
    print("  their errors: {:.2f} and {:.2f}".format(*errors))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    one_thread = zarr.config.set({"threading.max_workers": 1})
    with threadpool_limits(1), one_thread, tempfile.TemporaryDirectory() as scratch:
        hdf5_chunks(Path(scratch))
        reading_zarr(Path(scratch))
        writing_zarr(Path(scratch))
        classic_netcdf()
        calendars()
        network_training()
