import io

import numpy as np
import pandas as pd
import pytest

import cloudflux
from cloudflux import InputError, analysis


def test_products_score_as_they_do_in_a_run(cli, merged, tmp_path):
    products = [f"{name}={keys['files']}" for name, keys in merged["products"].items()]
    towers = f"{{files: {merged['towers']['files']}, closure: none}}"
    options = "--towers", towers, "--variable", "le", "--figure", tmp_path / "a.png"
    done = cli("analyze", "score", *products, *options)
    result = pd.read_csv(io.StringIO(done.out), index_col="name")
    run = cloudflux.run(merged).skill.set_index("name")
    columns = ["n", "sites", "rmse", "bias", "kge", "median_site_rmse"]
    np.testing.assert_allclose(result[columns], run.loc[result.index, columns], rtol=1e-5)
    np.testing.assert_allclose(result["bias"], [5, -8, 2], atol=1.5)  # as planted
    assert (tmp_path / "a.png").stat().st_size


def test_an_output_is_scored_by_site(merged):
    result = analysis.score([merged["output"]], merged["towers"], by="site", start=2005)
    assert (len(result.table), set(result.table["n"]), set(result.table["name"])) == (
        30,
        {12},
        {"generated"},
    )
    with pytest.raises(InputError, match="none has coordinates in the box"):
        analysis.score([merged["output"]], merged["towers"], bbox=(0, 80, 10, 90))


def test_towers_of_other_years_are_not_blamed_on_the_box(merged, tmp_path):
    (towers := tmp_path / "old.csv").write_text("site,lat,lon,time,le\nA,0,0,1990-01,1\n")
    with pytest.raises(InputError, match="towers: no value of le is left in 2005"):
        analysis.score([merged["output"]], towers, start=2005)


def test_real_products_match_independent_scores(data):
    products = {
        "gleam": {"files": data / "products/gleam/*.nc", "variable": "E"},
        "fluxcom": data / "products/fluxcom/le.nc",
        "colm": {"files": data / "products/colm/*.nc", "variable": "f_lfevpa"},
    }
    folder = data / "towers/plumber2-daily"
    towers = {"files": folder / "*.nc", "sites": folder / "sites.csv"}
    table = analysis.score(products, towers, "le", resolution=2).table
    assert table["rmse"].round(2).tolist() == [25.27, 22.62, 25.98]
    assert set(table["n"]) == {1183}
