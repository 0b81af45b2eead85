import json
import re
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import pystac
import pytest
import referencing
import servers
import xarray as xr
from generated import assert_same_values, merge_job

import cloudflux
from cloudflux.catalog.indexing import add_to_catalog
from cloudflux.engine.plan import shaping


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    cloudflux.run(merge_job(folder, steps=12, evaluation={"applicability": True}))
    return folder


@pytest.fixture(scope="module")
def stac_errors(data):
    """Validates against the core schema and every extension, with no network."""
    root = data / "stac/schemas"

    def retrieve(url):
        content = json.loads((root / url.partition("://")[2].rstrip("#")).read_text())
        return referencing.Resource.from_contents(
            content | {"$id": url}, referencing.jsonschema.DRAFT7
        )

    def errors(document):
        kind = {"Feature": "item"}.get(document["type"], document["type"].lower())
        core = f"https://schemas.stacspec.org/v1.1.0/{kind}-spec/json-schema/{kind}.json"
        registry = referencing.Registry(retrieve=retrieve)
        urls = [core, *document.get("stac_extensions", [])]
        return [
            error.message
            for url in urls
            for error in jsonschema.Draft7Validator({"$ref": url}, registry=registry).iter_errors(
                document
            )
        ]

    return errors


def test_the_collection_is_valid_with_its_extensions(folder, stac_errors):
    collection = json.loads((folder / "out/collection.json").read_text())
    assert [url.split("/")[3:5] for url in collection["stac_extensions"]] == [
        ["datacube", "v2.3.0"],
        ["projection", "v2.0.0"],
        ["zarr", "v1.1.0"],
    ]
    assert stac_errors(collection) == []
    # The extensions' schemas are content if any one asset passes, so try the store's alone.
    collection["assets"] = {"data": collection["assets"]["data"]}
    assert stac_errors(collection) == []
    collection["assets"]["data"]["zarr:zarr_format"] = 7
    assert stac_errors(collection)


def test_a_collection_across_the_date_line_or_with_no_grid_is_valid(tmp_path, stac_errors):
    crossing = merge_job(tmp_path, steps=12, grid={"resolution": 10, "bbox": [60, -70, -60, 70]})
    for job, bbox in (
        (crossing, [60, -70, -60, 70]),
        (crossing | {"grid": None, "products": {"x": {"column": "le"}}}, None),
    ):
        collection = json.loads((Path(cloudflux.run(job)) / "collection.json").read_text())
        assert stac_errors(collection) == []
        assert bbox in (None, collection["extent"]["spatial"]["bbox"][0])


def test_indexed_catalogs_are_valid(folder, stac_errors):
    add_to_catalog(
        str(folder / "catalog"), "products", [str(folder / "*.nc"), str(folder / "a.zarr")]
    )
    documents = [json.loads(path.read_text()) for path in (folder / "catalog").rglob("*.json")]
    assert len(documents) == 5
    assert [stac_errors(document) for document in documents] == [[]] * 5


def test_a_copied_output_opens_with_pystac_and_xarray(folder, tmp_path):
    shutil.copytree(folder / "out", tmp_path / "moved")
    collection = pystac.Collection.from_file(tmp_path / "moved/collection.json")
    assert {"data", "predictions", "skill", "model", "job"} <= set(collection.assets)
    assert all(
        Path(each.get_absolute_href()).is_relative_to(tmp_path)
        for each in collection.assets.values()
    )
    asset = collection.assets["data"]
    assert asset.media_type == "application/vnd.zarr; version=3"
    assert collection.get_single_link("store").get_absolute_href() == asset.get_absolute_href()
    data = xr.open_zarr(asset.get_absolute_href(), consolidated=True)
    assert set(data.data_vars) == {
        "land_fraction",
        "le",
        *(
            f"le_{name}"
            for name in ("sd", "lower", "upper", "sources", "applicable", "reliability")
        ),
    }
    assert data["le"].dims == ("time", "lat", "lon")
    assert str(data["time_bounds"][1, 1].values)[:10] == "2004-03-01"
    assert np.isnan(data["le"].encoding["fill_value"])


@pytest.mark.parametrize("ranges", [True, False])
def test_an_output_opens_over_http(folder, ranges):
    with servers.WebServer(folder, ranges=ranges) as server:
        assert_same_values(cloudflux.open(f"{server.url}/out"), cloudflux.open(folder / "out"))


def test_one_step_of_a_sharded_store_fetches_each_index_once_and_only_its_chunks(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(shaping, "SHARD_ABOVE", 0)
    shapes = {"task": [24, 18, 18], "chunk": [2, 9, 9]}
    result = cloudflux.run(merge_job(tmp_path, towers=None, method="mean", layout=shapes))
    stored = sum(
        path.stat().st_size for path in tmp_path.glob("out/versions/*/data.zarr/le/c/*/*/*")
    )
    with servers.WebServer(tmp_path) as server:
        remote = cloudflux.open(f"{server.url}/out")["le"]
        server.requests, server.sent = [], 0
        np.testing.assert_array_equal(remote.isel(time=5), result.open()["le"][5])
    assert len(server.requests) <= 2 + 8 and server.sent < stored / 6


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("variable", ["le", "et"])
def test_the_store_passes_the_cf_and_acdd_checkers(folder, tmp_path, variable):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    output = (
        folder / "out"
        if variable == "le"
        else cloudflux.run(merge_job(tmp_path, steps=12, variable="et"))
    )
    store = pystac.Collection.from_file(Path(output) / "collection.json").assets["data"]
    # The checker reads NetCDF, so it gets a copy. JSON has no types for the flags to keep.
    data = xr.open_zarr(store.get_absolute_href(), decode_cf=False).drop_encoding()
    for layer in data.variables.values():
        layer.attrs |= {
            key: np.array(layer.attrs[key], layer.dtype)
            for key in ("flag_values", "flag_masks")
            if key in layer.attrs
        }
    data.to_netcdf(
        tmp_path / "copy.nc", encoding={name: {"_FillValue": None} for name in data.variables}
    )
    CheckSuite.load_all_available_checkers()
    # ACDD would like a standard name on every layer, and CF has none for an interval's limits.
    for checker, strictness, skipped in (
        ("cf:1.11", "strict", None),
        ("acdd:1.3", "lenient", ["check_var_standard_name"]),
    ):
        report = tmp_path / "report.txt"
        passed, crashed = ComplianceChecker.run_checker(
            str(tmp_path / "copy.nc"),
            [checker],
            0,
            strictness,
            skip_checks=skipped,
            output_filename=str(report),
        )
        assert passed and not crashed, report.read_text()


def test_what_a_later_release_stored_is_refused_not_misread(folder, tmp_path):
    shutil.copytree(folder / "out", tmp_path / "out")
    for path in (*tmp_path.glob("out/versions/*/model.json"), tmp_path / "out/collection.json"):
        path.write_text(re.sub(r'format_version": \d', 'format_version": 99', path.read_text()))
        with pytest.raises(cloudflux.InputError, match=r"format version 99.*Upgrade"):
            cloudflux.load_method(path)
