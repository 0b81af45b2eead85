"""Tables as people and spreadsheets save them."""

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cloudflux.errors import InputError
from cloudflux.tables import delimited
from cloudflux.tables.cells import parse_numbers
from cloudflux.tables.timestamps import parse_timestamps

CLEAN = "site,time,le\nHyytiälä,2004-01-02,-1.5\nHyytiälä,2004-01-03,20.25\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS,
    "excel's hint": "sep=;\n" + SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\n' for line in CLEAN.split()),
    "capitals": CLEAN.replace("site,time,le", "Site ID,DATE,LE (W m-2)"),
    "title": "Fluxes, by site and date\nDate,2020-01-01\n\n" + CLEAN,
    "comments": "# site, time, le are the columns\n" + CLEAN + "# the end, at last, truly\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "footer": CLEAN + "\nSource: generated\n",
    "trailing separators": CLEAN.replace("5\n", "5,\n"),
    "units row": CLEAN.replace("le\n", "le\n-,yyyy-mm-dd,W/m²\n"),
    "repeated header": CLEAN.replace("-1.5\n", "-1.5\nsite,time,le\n"),
    "minus sign": CLEAN.replace("-1.5", "−1.5"),
    "row numbers": "id,site,time,le\n1,Hyytiälä,2004-01-02,-1.5\n2,Hyytiälä,2004-01-03,20.25\n",
    "date in parts": "site,year,month,day,le\nHyytiälä,2004,1,2,-1.5\nHyytiälä,2004,1,3,20.25\n",
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result(read, save, variant):
    table = read(save(VARIANTS[variant])).table.astype({"time": str})
    assert table.to_numpy().tolist() == [
        ["Hyytiälä", "2004-01-02", -1.5],
        ["Hyytiälä", "2004-01-03", 20.25],
    ]


def test_a_guessed_code_page_is_pointed_out(read, save, caplog):
    read(save(CLEAN.encode("cp1252")))
    assert "'site' is not UTF-8" in caplog.text


def test_batches_do_not_cut_rows(read, save, days, monkeypatch):
    monkeypatch.setattr(delimited, "BATCH_BYTES", 50)
    for remark in ("plain", "two\nlines"):
        assert read(save(days(40, le=range(40), remark=remark))).table["le"].tolist() == [
            *range(40)
        ]


def test_a_workbook_with_notes_and_a_title(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About", "generated values"])
    page = book.create_sheet("data")
    for row in (["Fluxes"], [], ["Date", "LE"], [pd.Timestamp("2004-01-02"), 1.5], [], []):
        page.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx").table["le"].tolist() == [1.5]


FORMS = ["%Y%m%d%H%M", "%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p",
         "%d-%b-%y %H:%M", "%A, %B %d, %Y %H:%M", "%Y%m%dT%H%M%S"]  # fmt: skip


@given(st.lists(st.integers(0, 30 * 365 * 1440), max_size=5), st.sampled_from(FORMS))
def test_any_spelling_of_a_time_is_read_back(minutes, form):
    times = pd.Timestamp("1991-01-25") + pd.to_timedelta([0, *minutes], "min")
    assert parse_timestamps(pa.array(list(times.strftime(form))), "t").times.tolist() == list(times)


@given(
    st.lists(st.integers(-(10**8), 10**8), max_size=5), st.sampled_from([",.", ".,", " ,", "'."])
)
def test_any_spelling_of_a_number_is_read_back(cents, marks):
    values = [amount / 100 + 0.0 for amount in cents if amount / 100 not in (-999, -9999)]
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    assert parse_numbers(pa.array(cells, pa.string()), "x").tolist() == values


def test_an_ambiguous_day_and_month_order_is_asked_for(read, save):
    file = save("time,le\n01/02/2004,1\n01/03/2004,2\n")
    with pytest.raises(InputError, match=r"2004-02-01 \(dmy\) or 2004-01-02 \(mdy\).*date_order"):
        read(file)
    assert read(file, date_order="mdy").table["time"].dt.day.tolist() == [2, 3]
    assert read(file, step="month", date_order="dmy").table["time"].dt.month.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,le\n", "no dated rows"),
        (bytes(range(256)), "not a table"),
        ("when,le\n2004-01-01,1\n", "no time column among when, le"),
        ("time,flux\n2004-01-01,1\n", "no column is known to hold le"),
        ("time,le,le\n2004-01-01,1,2\n", "could each be"),
        ("time,le\n2004-01-01,1\n2004-01-02,lots\n", "'lots' in data row 2"),
        ('time,le\n2004-01-01,"1,234"\n', "decimals or thousands"),
        ("time,le\n2004-01-01,1,5\n", "line 2 has 3 fields"),
        ("time,le,h\n2004-01-01,1,5\n2004-01-02,1", "line 3 has 2 fields"),
        ('time,le,note\n2004-01-01,1,"a\n2004-01-02,1,b\n2004-01-03,1,c\n', "never closed"),
        ("time,le\n2004-02-30,1\n", "'2004-02-30' in data row 1"),
        ("time,le\n13/01/2004,1\n01/14/2004,1\n", "'01/14/2004' in data row 2"),
        ("time,le\n2.00401E+11,1\n", "a spreadsheet has rounded"),
        ("site,time,le\nA,2004-01-01,1\n,2004-01-02,1\n", "'site' is empty in data row 2"),
        ("time,le [furlongs]\n2004-01-01,1\n", "towers.units.le"),
    ],
)
def test_a_bad_table_gets_one_message_that_names_it(read, save, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(save(content))
    assert str(caught.value).count("tower.csv") == 1


def test_a_misspelt_column_or_role_suggests_the_nearest(read, save):
    file = save("time,LE_obs\n2004-01-01,1\n")
    with pytest.raises(InputError, match=r"towers.columns.le.*Did you mean 'LE_obs'"):
        read(file, columns={"le": "LE_ob"})
    with pytest.raises(InputError, match=r"'tim' is not a role\. Did you mean 'time'"):
        read(file, columns={"tim": "time"})
