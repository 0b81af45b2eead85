import numpy as np
import pytest
import rasterio
import xarray as xr
from generated import cube, harmonised, months, save, save_tiff, source
from hypothesis import given
from hypothesis import strategies as st
from rasterio.warp import Resampling, reproject

from cloudflux.formats.geometry import Axis, Geometry
from cloudflux.grid import Grid
from cloudflux.inputs import Tally
from cloudflux.inputs import source as source_module
from cloudflux.inputs.regrid.separable import Separable

SINUSOIDAL, TILE = "+proj=sinu +R=6371007.181", 1111950.519667
ONE = {"time": months(1)}
JANUARY = {"end": "2004-01", "step": "month"}
STATIC = {"role": "x", "end": "2004-01"}


def smooth(step, lat, lon):
    return 100 + 40 * np.sin(np.radians(2 * lat)) * np.cos(np.radians(lon)) + 0 * step


def on_axes(lat, lon):
    values = smooth(np.zeros((1, 1, 1)), np.asarray(lat)[:, None], np.asarray(lon))
    return xr.Dataset(
        {"le": (("time", "lat", "lon"), values, {"units": "W m-2"})},
        {"time": months(1), "lat": lat, "lon": lon},
    )


def warped(path, grid, resampling):
    out = np.full(grid.shape, np.nan)
    corner = rasterio.Affine(grid.resolution, 0, grid.west, 0, -grid.resolution, grid.box[3])
    with rasterio.open(path) as image:
        reproject(
            rasterio.band(image, 1),
            out,
            dst_transform=corner,
            dst_crs="EPSG:4326",
            dst_nodata=np.nan,
            resampling=resampling,
        )
    return out[::-1]


@given(
    st.integers(3, 50),
    st.integers(3, 90),
    st.floats(-180, 360),
    st.sampled_from([1.3, 5, 17, 45]),
    st.integers(0, 99),
)
def test_conservative_regridding_keeps_the_area_integral(rows, columns, west, resolution, seed):
    random = np.random.default_rng(seed)
    lat, lon = (np.append(0, np.cumsum(random.uniform(0.3, 1, count))) for count in (rows, columns))
    lat, lon = 180 * lat / lat[-1] - 90, 360 * lon / lon[-1] + west
    values = random.uniform(0, 100, (1, rows, columns)).astype("float32")
    values[random.random(values.shape) < 0.2] = np.nan
    grid, geometry = (
        Grid.from_box(resolution),
        Geometry(*(Axis((e[1:] + e[:-1]) / 2, e) for e in (lat, lon))),
    )
    total, cover = np.zeros((2, 1, *grid.shape))
    Separable(geometry, grid, grid.whole.cells, "conservative").add(values, total, cover)
    areas = np.outer(np.diff(np.sin(np.radians(lat))), np.diff(lon))
    job_areas = grid.cell_areas()
    assert (total * job_areas).sum() / job_areas.sum() == pytest.approx(
        np.nansum(values * areas) / areas.sum(), rel=1e-5
    )
    assert (cover * job_areas).sum() / job_areas.sum() == pytest.approx(
        (np.isfinite(values) * areas).sum() / areas.sum(), rel=1e-5
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("fine", "coarse"), [(1, 5), (1.5, 4), (6, 2.5)])
def test_it_agrees_with_xarray_regrid(tmp_path, fine, coarse):
    import xarray_regrid  # noqa: F401

    data = cube(resolution=fine, **ONE)
    data["le"][:] = np.random.default_rng(0).uniform(0, 100, data["le"].shape)
    data["le"][0, 7:19, 11:23] = np.nan
    target = cube(resolution=coarse).drop_vars(["le", "time"])
    theirs = (
        data["le"]
        .regrid.conservative(target, latitude_coord="lat", skipna=True, nan_threshold=0.5)
        .to_numpy()
    )
    ours = harmonised(save(data, tmp_path / "x.nc"), resolution=coarse, **JANUARY)
    both = np.isfinite(ours + theirs)
    assert both.sum() > 0.99 * np.isfinite(theirs).sum() and np.isnan(ours).any()
    # It pads the polar rows, and weights a source row by its centre's cosine, where we
    # use the overlap's own area.
    middle = both & (np.abs(target.lat.to_numpy()) < (85 if coarse % fine == 0 else 20))[:, None]
    np.testing.assert_allclose(ours[middle], theirs[middle], atol=1e-3 if coarse % fine == 0 else 1)


@pytest.mark.parametrize(
    ("crs", "west", "north", "size", "box"),
    [
        ("EPSG:4326", 9, 52, 0.02, (10, 49, 12, 51)),
        (SINUSOIDAL, 600e3, 5800e3, 2000, (10, 49, 12, 51)),
        ("EPSG:32632", 500e3, 5750e3, 2000, (10, 49, 12, 51)),
        ("EPSG:6933", 900e3, 5800e3, 2000, (10, 49, 12, 51)),
        ("EPSG:3034", 3900e3, 2800e3, 2000, (10, 49, 12, 51)),
    ],
)
@pytest.mark.parametrize(
    ("ours", "theirs", "resolution"),
    [
        ("conservative", "average", 0.25),
        ("bilinear", "bilinear", 0.01),
        ("nearest", "nearest", 0.01),
    ],
)
def test_it_agrees_with_rasterios_warp(
    tmp_path, crs, west, north, size, box, ours, theirs, resolution
):
    y, x = np.mgrid[:220, :220]
    path = save_tiff(
        tmp_path / "x.tif",
        (100 + 30 * np.sin(x / 40) + 20 * np.cos(y / 50)).astype("float32"),
        west,
        north,
        size,
        crs,
    )
    result = harmonised(path, resolution=resolution, box=box, resampling=ours, **STATIC)[0]
    expected = warped(path, Grid.from_box(resolution, box), Resampling[theirs])
    assert np.isfinite(result).all()
    assert np.abs(result - expected).mean() < 0.15  # GDAL's transformer is good to 1/8 pixel


@pytest.mark.parametrize("resampling", ["conservative", "bilinear"])
@pytest.mark.parametrize("west", [-180, 0])
def test_a_field_equal_to_its_longitude_gives_each_centre(tmp_path, resampling, west):
    data = cube(
        lambda step, lat, lon: (lon + 180) % 360 - 180,
        resolution=1,
        box=(west, -90, west + 360, 90),
        **ONE,
    )
    result = harmonised(save(data, tmp_path / "x.nc"), resampling=resampling, **STATIC)
    np.testing.assert_allclose(result[0], np.tile(np.arange(-175, 180, 10), (18, 1)), atol=1e-4)


@pytest.mark.parametrize("resampling", ["conservative", "bilinear", "nearest"])
@pytest.mark.parametrize("box", [(179, -2, -179, 2), (178.5, -2, -178.5, 2), (-1.5, -2, 1.5, 2)])
def test_there_is_no_seam_at_the_antimeridian(tmp_path, resampling, box):
    lat = np.arange(-9.5, 10)
    conventions = [
        np.arange(-180, 180),
        np.arange(360),
        np.arange(-180, 181),
        np.roll(np.arange(-180, 180), 180),
    ]
    result = [
        harmonised(
            save(on_axes(lat, lon * 1.0), tmp_path / f"{n}.nc"),
            resolution=1,
            box=box,
            resampling=resampling,
            **JANUARY,
        )
        for n, lon in enumerate(conventions)
    ]
    grid = Grid.from_box(1, box)
    np.testing.assert_allclose(
        result, np.broadcast_to(smooth(0, grid.lat[:, None], grid.lon), np.shape(result)), atol=2e-3
    )


@pytest.mark.parametrize(
    "data",
    [
        on_axes(np.arange(-89.0, 90), np.arange(-179.5, 180)),
        on_axes(np.arange(89.5, -90, -1), np.arange(179.5, -180, -1)),
        on_axes(np.linspace(-90, 90, 181), np.arange(360.0)),
        on_axes(
            np.degrees(np.arcsin(np.polynomial.legendre.leggauss(160)[0])), np.arange(0, 360, 1.125)
        ),
        on_axes(np.arange(-89.5, 90), np.arange(-179.5, 180)).transpose("time", "lon", "lat"),
        on_axes(np.arange(-89.5, 90), np.arange(-179.5, 180)).transpose("lat", "lon", "time"),
    ],
    ids=["offset", "descending", "pole-centred", "gaussian", "lon-lat", "time-last"],
)
def test_every_layout_gives_the_same_field(tmp_path, data):
    fine = harmonised(save(cube(smooth, resolution=0.25, **ONE), tmp_path / "fine.nc"), **JANUARY)
    np.testing.assert_allclose(
        harmonised(save(data, tmp_path / "x.nc"), **JANUARY), fine, atol=0.05
    )


def test_a_regional_source_is_nan_outside_and_needs_half_a_cell(tmp_path):
    result = harmonised(
        save(cube(7, resolution=1, box=(0, 0, 15, 14), **ONE), tmp_path / "x.nc"), **JANUARY
    )[0]
    assert np.argwhere(np.isfinite(result)).tolist() == [[9, 18], [9, 19]]
    assert np.nanmin(result) == 7


def test_classes_go_by_the_largest_area_and_are_never_averaged(tmp_path):
    codes = np.array([[2, 2, 16, 9], [16, 7, 9, 255]], "uint8")
    path = save_tiff(tmp_path / "x.tif", codes, 0, 1, 1, nodata=255)
    assert harmonised(
        path, resolution=2, box=(0, -1, 4, 1), categorical=True, **STATIC
    ).tolist() == [[[2, 9]]]


@pytest.mark.parametrize("resampling", ["conservative", "bilinear", "nearest", "mode"])
def test_adjacent_sinusoidal_tiles_make_one_constant_mosaic(tmp_path, resampling):
    for column in (0, 1):
        save_tiff(
            tmp_path / f"h{column}.tif",
            np.full((120, 120), 5, "uint8"),
            column * TILE,
            5 * TILE,
            TILE / 120,
            SINUSOIDAL,
        )
    result = harmonised(
        f"{tmp_path}/h*.tif", resolution=0.1, box=(11, 41, 18, 49), resampling=resampling, **STATIC
    )
    assert (result == 5).all()


@pytest.mark.parametrize("resampling", ["conservative", "bilinear", "nearest", "mode"])
@pytest.mark.parametrize(("crs", "size"), [("EPSG:4326", 0.1), (SINUSOIDAL, 11_000)])
def test_neither_files_nor_tiles_show_seams(tmp_path, monkeypatch, resampling, crs, size):
    values = np.random.default_rng(0).integers(0, 4, (60, 60)).astype("float32")
    whole = save_tiff(tmp_path / "whole.tif", values, 0, 60 * size, size, crs)
    for row, column in np.ndindex(2, 2):
        part = values[30 * row :, 30 * column :][:30, :30]
        save_tiff(
            tmp_path / f"part{row}{column}.tif",
            part,
            30 * column * size,
            (60 - 30 * row) * size,
            size,
            crs,
        )
    keys = {"resolution": 0.23, "box": (0.3, 0.3, 5.5, 5.5), "resampling": resampling} | STATIC
    expected, mosaic = harmonised(whole, **keys), source(f"{tmp_path}/part*.tif", **keys)
    at_once = mosaic.read(mosaic.grid.whole.cells, range(1), Tally())
    np.testing.assert_allclose(at_once, expected, atol=1e-6)
    monkeypatch.setattr(source_module, "MAX_WINDOW_VALUES", 400)
    for tile in mosaic.grid.tiles((7, 9)):
        np.testing.assert_array_equal(
            mosaic.read(tile.cells, range(1), Tally()), at_once[:, *tile.slices]
        )
