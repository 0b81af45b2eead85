"""What may be said of a table of skill, in the same words in the terminal and in the report."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from cloudflux.evaluation.independence import Independence
from cloudflux.wording import counted, listing

Row = Mapping[Any, Any]  # a row of a table of skill, by column

# A method's score on all of its values is given too, if under this share of them were scored.
MIN_SHARE_SCORED = 0.9

_HELD_OUT = {Independence.CROSS_VALIDATED, Independence.OTHER_SITES, Independence.OTHER_NAMES}
_SEEN = {Independence.SEEN, Independence.SEEN_BY_INPUTS}


def scored_where(skill: Iterable[Row]) -> str:
    """Where the methods were scored, in words that follow "Skill" and are true of them all."""
    rows = [row for row in skill if row["kind"] == "method"]
    trained = [row for row in rows if row["independence"] != Independence.NO_TOWERS]
    kinds = {row["independence"] for row in trained}
    seen = [row for row in trained if row["independence"] in _SEEN]
    if seen:
        is_everywhere = all(row["seen_sites"] == row["sites"] for row in seen)
        names = listing(dict.fromkeys(map(_what_was_trained, seen)))
        return f"{'at' if is_everywhere else 'partly at'} towers that trained {names}"
    if kinds == {Independence.OTHER_YEARS}:
        return "in held-out years of the same towers"
    return "at held-out towers" if kinds and kinds <= _HELD_OUT else "at the towers"


def independence_notes(skill: Iterable[Row]) -> list[str]:
    """A sentence or two on each estimate of one flux that was not simply cross-validated."""
    rows = [row for row in skill if isinstance(row.get("independence"), str)]
    is_in_heading = {Independence.CROSS_VALIDATED}
    if scored_where(rows).startswith("in held-out years"):
        is_in_heading.add(Independence.OTHER_YEARS)
    elif scored_where(rows) != "at held-out towers":
        is_in_heading.clear()
    return [independence_note(row) for row in rows if row["independence"] not in is_in_heading]


def independence_note(row: Row) -> str:
    """Whether the sites of a row's scores trained what it scores, and the score without those."""
    name, independence = row["name"], Independence(row["independence"])
    if independence in _SEEN:
        return _seen_note(row)
    if independence is Independence.UNKNOWN and row["seen_sites"] > 0:
        return f"At least {_share_of_sites(row)} trained {name}. Of the others it is unknown."
    return {
        Independence.CROSS_VALIDATED: f"{name} was cross-validated, with each site held out.",
        Independence.OTHER_YEARS: f"{name} was trained at the same sites, in other years.",
        Independence.OTHER_SITES: f"{name} was trained beforehand, at other sites than these.",
        Independence.OTHER_NAMES: (
            f"{name} was trained beforehand, at sites with other names. Some coordinates are "
            "missing, so a neighbouring or renamed site would go unnoticed."
        ),
        Independence.NO_TOWERS: (
            f"{name} is independent of the towers: it is not fitted to any, though an input may be."
        ),
        Independence.UNKNOWN: (
            f"It is unknown whether these sites trained {name}: its training sites are not "
            "recorded, or cannot be compared with these."
        ),
    }[independence]


def calibration_note(method: Row) -> str:
    """A warning if the coverage of a saved prediction interval is not an independent test of it."""
    count = method.get("calibration_sites", 0)
    if math.isnan(count):
        return "It is unknown whether these sites calibrated the interval."
    if not count:
        return ""
    return (
        f"{int(count):,} of these sites calibrated the interval, so its coverage here is no "
        "independent test."
    )


def all_values_note(method: Row) -> str:
    """The method's score on all of its values, if gaps in the others left many of them out."""
    if not method["n"] < MIN_SHARE_SCORED * method.get("all_n", math.nan):
        return ""
    note = (
        f"These scores rest on the {counted(int(method['n']), 'value')} that every product and "
        f"method has. On all of its {_brief_scores(method, 'all')}"
    )
    if method.get("all_seen_sites", 0) > method.get("seen_sites", 0):
        note += f" {int(method['all_seen_sites']):,} of those sites trained it."
    return note


def _seen_note(row: Row) -> str:
    note = f"{_share_of_sites(row)} trained {_what_was_trained(row)}, or lie near one that did."
    if row["seen_sites"] == row["sites"]:
        return f"{note} Its scores are no independent test."
    return f"{note} On the other {_brief_scores(row, 'unseen')}"


def _what_was_trained(row: Row) -> str:
    is_input = row["independence"] == Independence.SEEN_BY_INPUTS
    return f"an input of {row['name']}" if is_input else str(row["name"])


def _share_of_sites(row: Row) -> str:
    return f"{int(row['seen_sites']):,} of the {counted(int(row['sites']), 'site')}"


def _brief_scores(row: Row, prefix: str) -> str:
    count, sites, rmse, r = (row[f"{prefix}_{name}"] for name in ("n", "sites", "rmse", "r"))
    correlation = "" if math.isnan(r) else f" and r {r:.3f}"
    return (
        f"{counted(int(count), 'value')} at {counted(int(sites), 'site')}, {row['name']} has "
        f"RMSE {rmse:.2f}{correlation}."
    )
