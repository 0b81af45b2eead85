"""The small tables of points and of runoff, as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest

from cloudflux import InputError
from cloudflux.tables.typed_list import TypedList

PLAIN = "Name,Lat,Lon\nK,1,-8.25\nNA,51.5,11\n#3,-2.125,\n"
VARIANTS = {
    "plain": PLAIN.encode(),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "a title, a comment and empty rows": f"My points\n\n{PLAIN},,\n# checked\n\n".encode(),
    "a last cell left out": PLAIN.removesuffix(",\n").encode(),
    "a decimal comma in another column": PLAIN.replace(",", ";").replace("\n", ";1,5\n").encode(),
    "a heading of two lines": PLAIN.replace("Lon", 'Lon,"my\nnote"').encode(),
    "compressed": gzip.compress(PLAIN.encode()),
}


def assert_is_the_plain_table(path):
    table = TypedList.read(path, {"name", "lat", "lon"})
    assert table.texts("site", "name").tolist() == ["K", "NA", "#3"]
    assert table.numbers("lat").tolist() == [1, 51.5, -2.125]
    np.testing.assert_array_equal(table.numbers("lon"), [-8.25, 11, np.nan])


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_a_variant_gives_the_plain_table(save, content):
    assert_is_the_plain_table(save(content, "points.csv"))


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_a_workbook_or_parquet_file_gives_the_plain_table(save, tmp_path, writer):
    table = pd.read_csv(save(PLAIN), keep_default_na=False, na_values=[""])
    getattr(table, writer)(tmp_path / "points.xlsx", index=False)
    assert_is_the_plain_table(tmp_path / "points.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('name,lat\na,"1,234"\n', "could mark decimals or thousands"),
        ("name,lat\na,north\n", "'north' in data row 1"),
        ("name,lat,LAT\na,1,2\n", "2 columns called 'lat'"),
        ("name,y\na,1\n", "needs a column lat, and has name, y"),
        ("name,lat\n", "no rows"),
        ("name,lat\na,1,5\n", "line 2 has 3 fields"),
    ],
)
def test_what_could_be_misread_is_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        TypedList.read(save(text), {"name", "lat"}).numbers("lat")


def test_a_guessed_code_page_is_pointed_out(save, caplog):
    table = TypedList.read(save("name,lat\nSão Paulo,1\n".encode("cp1252")), {"name", "lat"})
    assert table.texts("name").tolist() == ["São Paulo"]
    assert "'name' is not UTF-8" in caplog.text
