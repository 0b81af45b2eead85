import base64
import html
import io
import re

import generated
import numpy as np
import pandas as pd
import pystac
import pytest
from matplotlib import colormaps
from matplotlib.image import imread

import cloudflux
from cloudflux.report.images import VIRIDIS, ColourScale
from cloudflux.report.scores import Scores
from cloudflux.report.towers import TowerFigures
from cloudflux.report.verdict import make_verdict


@pytest.fixture
def page_of(folder_of):
    return lambda result: (folder_of(result) / "report.html").read_text("utf-8")


def words(page):
    bare = re.sub(r"<(script|style).*?</\1>|<[^>]+>", " ", page, flags=re.DOTALL)
    return " ".join(html.unescape(bare).split())


def figure_after(label, text):
    return float(re.search(re.escape(label) + r" ([\d.]+)", text)[1])


def test_the_verdict_agrees_with_the_predictions_and_the_cube(merged, page_of):
    text, rows, data = words(page_of(merged)), merged.predictions.dropna(), merged.open().load()
    rmse = np.sqrt(np.mean((rows["dolce"] - rows["observed"]) ** 2))
    assert f"dolce has a cross-validation error of {rmse:.2f} W m⁻²" in text
    assert "It is significantly better than the best product (a) and the plain mean." in text
    inside = merged.predictions.eval("lower <= observed <= upper").mean()
    assert figure_after("90 % prediction interval", text) == pytest.approx(100 * inside, abs=0.051)
    land = data["land_fraction"] * np.cos(np.radians(data.lat)) * data.time.dt.days_in_month
    weight = land * data["le"].notnull()
    expected = {
        "outside the area of applicability": 100 - 100 * data["le_applicable"].astype(float),
        "The mean over land is": data["le"],
        "%, b": 100.0 * (data["le_sources"] & 2 > 0),
    }
    for label, values in expected.items():
        mean = float(values.weighted(weight).mean())
        assert 0 < mean < 100
        assert figure_after(label, text) == pytest.approx(mean, abs=0.051)
    covered = 100 * float(weight.sum() / land.sum())
    assert figure_after("W m⁻², and", text) == pytest.approx(covered, abs=0.051)
    assert "FLUXCOM, GLEAM 4, PML and DOLCE were themselves trained on FLUXNET" in text


def test_tiles_with_no_land_change_no_figure(tmp_path, page_of):
    land = generated.cube(
        lambda _, lat, lon: (lon > 0) * (0.2 + (lat > 20) / 2), name="land_fraction", units="1"
    )
    source = {"files": generated.save(land.isel(time=0, drop=True), tmp_path / "land.nc")}
    job = generated.merge_job(tmp_path, steps=12, land=source)
    whole, tiled = (cloudflux.run(job | {"layout": {"task": x}}) for x in ([12, 18, 36], [2, 4, 6]))
    one, other = (words(page_of(each)).replace(each.version, "") for each in (whole, tiled))
    assert one == other
    data = tiled.open().load()
    weight = data["land_fraction"] * np.cos(np.radians(data.lat))
    high = 100 * float((data["le_reliability"] == 3).weighted(weight).mean())
    assert figure_after("% high", other) == pytest.approx(high, abs=0.051)


def test_the_page_has_every_figure(merged, page_of):
    titles = set(re.findall(r"<figcaption><b>(.*?)</b>", page_of(merged)))
    assert titles >= {
        *("Mean over the period", "June to August", "Uncertainty", "Products used"),
        *("Reliability of latent heat flux", "Outside the area of applicability"),
        *("Zonal means over land", "Towers, by the bias at each", "Taylor diagram"),
        *("By biome", "By time scale", "Weights or attribution", "dolce", "mean", "a", "b", "c"),
    }


def test_the_thumbnail_is_the_mean_with_north_up(merged, page_of):
    assets = pystac.Collection.from_file(f"{merged.output}/collection.json").assets
    assert assets["report"].media_type == "text/html"
    assert assets["thumbnail"].roles == ["thumbnail"]
    assert "overview" not in assets
    mean = merged.open()["le"].mean("time").to_numpy()[::-1]
    in_page = base64.b64decode(re.search(r"data:image/png;base64,([^\"]+)", page_of(merged))[1])
    for image in (imread(assets["thumbnail"].get_absolute_href()), imread(io.BytesIO(in_page))):
        zoom = len(image) // len(mean)
        pixels, known = image[::zoom, ::zoom], np.isfinite(mean)
        np.testing.assert_array_equal(pixels[..., 3] == 1, known)
        assert np.corrcoef(pixels[known][:, :3].sum(axis=1), mean[known])[0, 1] < -0.98


def test_colours_follow_the_published_scale():
    values = np.linspace(0, 1, 50)[None]
    pixels = imread(io.BytesIO(ColourScale(VIRIDIS, 0, 1).png(values)))
    # The scale has only nine samples of viridis.
    np.testing.assert_allclose(pixels, colormaps["viridis"](values), atol=0.07)


@pytest.mark.parametrize(
    ("interval", "coverage", "says", "tones"),
    [
        ((-2, -0.1), 0.9, "is significantly better than the best product (p)", ["good", "good"]),
        (
            (-2, 0.1),
            0.97,
            "does not differ significantly from the best product (p)",
            ["unsure", "unsure"],
        ),
        ((0.1, 2), 0.8, "is significantly worse than the best product (p)", ["bad", "bad"]),
        ((0, 0), np.nan, "equals the best product (p)", ["plain", "plain"]),
    ],
)
def test_the_verdict_claims_no_more_than_the_confidence_interval(interval, coverage, says, tones):
    main = {"name": "m", "kind": "method", "rmse": 9, "n": 50, "sites": 5, "bias": 0, "r": 0.8}
    main["independence"] = "cross-validated"
    main |= {"coverage": coverage, "width": 30, "rmse_minus_best_product": np.mean(interval)}
    main |= {
        f"rmse_minus_best_product_{x}": y for x, y in zip(("low", "high"), interval, strict=True)
    }
    skill = {"m": main, "p": {"name": "p", "kind": "product", "rmse": 10}}
    verdict = make_verdict("le", Scores("le", skill, {}, pd.DataFrame(), {}), None)
    assert verdict.sentence.endswith(f"It {says}.")
    assert [finding.tone for finding in verdict.findings[1:]] == tones


def test_the_error_of_a_saved_model_is_not_called_cross_validation():
    method = {"name": "m", "kind": "method", "rmse": 9, "n": 50, "sites": 5, "bias": 0, "r": 0.8}
    method |= {"independence": "unknown", "seen_sites": np.nan}
    scores = Scores("le", {"m": method}, {}, pd.DataFrame(), {})
    verdict = make_verdict("le", scores, None)
    assert words(verdict.sentence) == "m has an error of 9.00 W m⁻² at the towers."
    assert verdict.findings[0].question == "Error at the towers"


def test_distance_in_the_taylor_diagram_is_the_centred_error(merged):
    skill = {line["name"]: line for line in merged.skill.to_dict("records")}
    points = TowerFigures(Scores("le", skill, {}, pd.DataFrame(), {})).taylor_diagram().points
    rows = merged.predictions.dropna()
    assert len(points) == 5
    for x, y, _, name in points:
        centred = (rows[name] - rows["observed"]).std() / rows["observed"].std()
        assert np.hypot(x - 1, y) == pytest.approx(centred, rel=1e-3)


@pytest.mark.parametrize(
    ("value", "grid", "step", "says"),
    [
        (50, {"resolution": 10, "bbox": [10, 40, 20, 50]}, "month", "land is 50.0 W"),
        (50, {"resolution": 10, "bbox": [170, -50, -170, -30]}, "year", "land is 50.0 W"),
        (0, {"resolution": 7}, "month", "land is 0.00 W"),
        (np.nan, {"resolution": 10, "bbox": [0, 0, 30, 30]}, "month", "0.0 % of the land"),
    ],
)
def test_odd_grids_without_towers_make_an_honest_page(tmp_path, page_of, value, grid, step, says):
    product = generated.cube(lambda _, lat, lon: np.where((lat < -70) & (lon < 0), 0, value))
    job = {
        "id": "generated",
        "variable": "le",
        "grid": grid,
        "time": {"start": "2004", "end": "2004", "step": step},
        "products": {"a": {"files": generated.save(product, tmp_path / "a.nc")}},
        "method": "mean",
        "cluster": {"workers": 0},
    }
    page = page_of(cloudflux.run(job, output=tmp_path / "out"))
    assert "This run scored no tower, so its error is unknown" in words(page)
    assert says in words(page)
    assert ("June to August" in page) == (step == "month" and not np.isnan(value))
    assert not re.search(r"[ :\"M](nan|inf)\b", page)
    assert str(tmp_path) not in page


def test_a_large_table_of_two_variables_stays_light(tmp_path, page_of):
    random, days, sites = np.random.default_rng(0), 2500, 40
    seen = random.normal(80, 30, days * sites)
    table = {
        "site": np.repeat([f"generated-{number}" for number in range(sites)], days),
        "time": np.tile(pd.date_range("2004", periods=days).strftime("%Y-%m-%d"), sites),
        "le": seen,
        "h": seen / 2,
        "p": seen + random.normal(0, 9, len(seen)),
        "q": -seen / 2 + random.normal(80, 9, len(seen)),
    }
    pd.DataFrame(table).to_csv(tmp_path / "towers.csv", index=False, float_format="%.2f")
    job = {
        "id": "generated",
        "variable": ["le", "h"],
        "time": {"step": "day"},
        "towers": {"files": str(tmp_path / "towers.csv"), "closure": "none"},
        "products": {"a": {"column": {"le": "p", "h": "q"}}},
        "method": "mean",
        "cluster": {"workers": 0},
    }
    page = page_of(cloudflux.run(job, output=tmp_path / "out"))
    assert len(page.encode()) < 3e6
    assert figure_after("Latent heat flux mean has an error of", words(page)) == (
        pytest.approx(9, abs=0.1)
    )
    assert "Every site: sensible heat flux" in page


def test_the_report_of_real_products_finds_no_significant_difference(data, tmp_path, page_of):
    products, towers = data / "products", data / "towers/plumber2-daily"
    job = {
        "id": "le-global",
        "variable": "le",
        "grid": {"resolution": 2},
        "time": {"start": "2004-01", "end": "2005-12", "step": "month"},
        "products": {
            "gleam": {"files": f"{products}/gleam/*.nc", "variable": "E"},
            "fluxcom": {"files": f"{products}/fluxcom/le.nc", "variable": "le"},
            "colm": {"files": f"{products}/colm/*.nc", "variable": "f_lfevpa"},
        },
        "towers": {"files": f"{towers}/*.nc", "sites": f"{towers}/sites.csv"},
        "method": "dolce",
        "cluster": {"workers": 0},
    }
    page = page_of(cloudflux.run(job, output=tmp_path))
    assert "It does not differ significantly from the best product (fluxcom)" in words(page)
    assert "le: fewer than 15 good days 4 months 3 sites" in words(page)
    assert len(page.encode()) < 5e6
