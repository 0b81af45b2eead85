"""`cloudflux towers`."""

import csv
import io
import logging
import sys
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from cloudflux.cli.options import option
from cloudflux.errors import InputError
from cloudflux.wording import suggestion

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

log = logging.getLogger(__name__)


def towers(
    files: Annotated[list[str], typer.Argument(metavar="FILES...", help="Paths, URLs or globs.")],
    variable: Annotated[
        list[str] | None,
        option("NAME", "le (the default), h, rn, et, gpp, reco or nee. Repeatable."),
    ] = None,
    step: Annotated[
        str, option("STEP", "instant, day, 8day, month (the default) or year.", "--step")
    ] = "month",
    sites: Annotated[str | None, option("FILE", "A site table or BIF.")] = None,
    closure: Annotated[
        str | None, option("HOW", "auto (the default), bowen, residual or none.")
    ] = None,
    column: Annotated[
        list[str] | None, option("ROLE=NAME", "The file's column for a role. Repeatable.")
    ] = None,
    units: Annotated[
        list[str] | None, option("ROLE=UNITS", "The units of a role's column. Repeatable.")
    ] = None,
    date_order: Annotated[str | None, option("ORDER", "dmy, mdy or ymd.")] = None,
    utc_offset: Annotated[
        float | None, option("HOURS", "Local standard time minus UTC, for sites without one.")
    ] = None,
    min_quality: Annotated[
        float | None, option("SHARE", "Least share of good data: 0.5, or 0 for no screening.")
    ] = None,
    min_days: Annotated[int | None, option("N", "Least good days in a month: 15.")] = None,
    keep_irrigated: Annotated[
        bool, typer.Option("--keep-irrigated", help="Keep sites flagged as irrigated.")
    ] = False,
) -> None:
    """Print what is read from tower files, as CSV.

    What each screening rule removed goes to standard error.
    """
    from cloudflux.job.towers import TowerSource
    from cloudflux.periods import Step
    from cloudflux.towers import read_tower_rows, read_towers

    if step not in get_args(Step):
        raise InputError(f"--step: {step!r} is not allowed. {suggestion(step, get_args(Step))}")
    keys = {
        "files": files,
        "sites": sites,
        "closure": closure,
        "columns": _pairs(column, "--column"),
        "units": _pairs(units, "--units"),
        "date_order": date_order,
        "utc_offset": utc_offset,
        "min_quality": min_quality,
        "min_days": min_days,
        "min_records": 1,  # too few to fit on, but this command shows what is there
        "keep_irrigated": keep_irrigated,
    }
    source = TowerSource.parse({k: v for k, v in keys.items() if v is not None}, "towers")
    names = [name.strip().lower() for each in variable or ["le"] for name in each.split(",")]
    names = list(dict.fromkeys(names))
    if step == "instant":  # as rows, which need no offset from UTC
        found = read_tower_rows(source, names)
    else:
        found = read_towers(source, names, step)  # type: ignore[arg-type]
    table, remarks = found.table, [*found.removed, *found.notes]
    if step == "instant" and table["time_utc"].isna().any():
        remarks.append("times without Z are local standard time: give --utc-offset for UTC")
    _print(table, _time_labels(table, step), names)
    for remark in remarks:
        log.info("%s", remark)
    if table.empty:
        log.warning("no value is left. --min-quality 0 turns screening off")


def _pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    for text in texts or []:
        if "=" not in text:
            raise InputError(f"{flag}: {text!r} has no '='. Write the role first, as in le={text}.")
    return {role.strip(): value for role, _, value in (t.partition("=") for t in texts or [])}


def _time_labels(table: "pd.DataFrame", step: Any) -> "np.ndarray":
    import numpy as np

    from cloudflux.periods import iso_labels

    if step != "instant":
        return iso_labels(table["time"].to_numpy(), step)
    if (table["seconds"] >= 86400).any():
        raise InputError("these rows cover a day or more, not an instant. Use a longer --step.")
    utc, local = table["time_utc"].to_numpy(), table["time"].to_numpy()
    return np.where(np.isnat(utc), np.datetime_as_string(local), iso_labels(utc, step))


def _print(table: "pd.DataFrame", times: "np.ndarray", names: list[str]) -> None:
    from cloudflux.tables.own_csv import spreadsheet_safe

    sites = map(spreadsheet_safe, table["site"])
    values = (["" if x != x else f"{x:.8g}" for x in table[name].tolist()] for name in names)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["site", "time", *names])
    writer.writerows(zip(sites, times, *values, strict=True))
