import json
import zipfile

import numpy as np
import pyproj
import pytest
import shapefile
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from cloudflux import InputError
from cloudflux.analysis.polygons import read_regions
from cloudflux.analysis.regions import Region, box_around
from cloudflux.grid import EARTH_RADIUS_KM, Grid

SQUARE = shapely.box(0, 0, 10, 10)


def clipped_areas(shape, grid):
    """The plain twin: clip to each cell, and measure in an equal-area projection."""
    lat, lon = grid.lat_edges[:, None], grid.lon_edges
    parts = shapely.intersection(shapely.box(lon[:-1], lat[:-1], lon[1:], lat[1:]), shape)
    equal_area = shapely.transform(
        shapely.segmentize(parts, 0.02),
        lambda xy: np.stack([np.radians(xy[:, 0]), np.sin(np.radians(xy[:, 1]))], axis=1),
    )
    return EARTH_RADIUS_KM**2 * shapely.area(equal_area)


def collection(**shapes):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    return {"type": "FeatureCollection", "features": features}


@settings(max_examples=16)
@given(st.integers(0, 10**6), st.booleans())
def test_cell_areas_equal_clipping_with_shapely(seed, on_lines):
    corners = np.random.default_rng(seed).uniform([-40, 10], [40, 85], (9, 2))
    corners = np.round(corners / 5) * 5 if on_lines else corners
    tangled = shapely.make_valid(shapely.Polygon(corners)) - shapely.Point(0, 50).buffer(7)
    (region,) = read_regions(tangled)
    grid = Grid.from_box(10, (-30, 20, 30, 80))
    areas = region.cell_areas(grid.lat_edges, grid.lon_edges)
    np.testing.assert_allclose(areas, clipped_areas(region.shape, grid), rtol=1e-5, atol=0.1)


@pytest.mark.parametrize("west", [-180, 0])
def test_a_region_crosses_the_antimeridian_in_either_convention(west):
    grid = Grid.from_box(10, (west, -90, west + 360, 90))
    split = shapely.box(165, 0, 180, 30) | shapely.box(-180, 0, -175, 30)
    for region in (Region("", split), Region.from_box("", (165, 0, -175, 30))):
        areas = region.cell_areas(grid.lat_edges, grid.lon_edges)
        assert areas.sum() == pytest.approx(EARTH_RADIUS_KM**2 * np.radians(20) * 0.5)
        assert np.count_nonzero(areas) == 9
        assert box_around([region]) == (165, 0, 185, 30)


def test_a_projected_zipped_shapefile_keeps_its_true_area(tmp_path):
    crs = pyproj.CRS(f"+proj=laea +lat_0=60 +lon_0=179 +R={EARTH_RADIUS_KM * 1000}")
    with shapefile.Writer(tmp_path / "b", encoding="latin-1") as writer:
        writer.field("NAME", "C")
        for east in (0, 1e6):
            writer.shape(shapely.box(east - 5e5, 0, east + 5e5, 1e6))
            writer.record("Rhône")
    (tmp_path / "b.prj").write_text(crs.to_wkt("WKT1_ESRI"))
    files = list(tmp_path.iterdir())
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for path in files:
            archive.write(path, f"inner/{path.name}")
    for name in ("b.shp", "b.zip"):
        (region,) = read_regions(tmp_path / name)
        assert (region.name, region.area) == ("Rhône", pytest.approx(2e6, rel=1e-4))
    (tmp_path / "b.prj").unlink()
    with pytest.raises(InputError, match=r"not longitude and latitude.*\.prj"):
        read_regions(tmp_path / "b.shp")


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("lat,lon", {}, "not GeoJSON"),
        ("[1]", {}, "not GeoJSON"),
        ("PK\x03\x04", {}, "damaged"),
        (json.dumps(collection(a=shapely.Point(0, 0))), {}, "no polygon"),
        ('{"type": "Polygon", "coordinates": [[[0, 0]]]}', {}, "no valid geometry"),
        (json.dumps(collection(Amazon=SQUARE)), {"only": ["Amazn"]}, "Did you mean 'Amazon'"),
        (json.dumps(collection(a=SQUARE)), {"name_field": "nam"}, "Did you mean 'name'"),
    ],
)
def test_bad_polygons_are_named(tmp_path, content, keys, words):
    (path := tmp_path / "basins.json").write_text(content)
    with pytest.raises(InputError, match=f"basins.json: .*{words}"):
        read_regions(path, **keys)


def test_a_mapping_that_is_not_geojson_is_named():
    with pytest.raises(InputError, match="regions: this is not GeoJSON"):
        read_regions({"amazon": [(0, 0), (1, 0), (0, 1)]})
