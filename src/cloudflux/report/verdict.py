"""The plain answers that open the report."""

import math
from dataclasses import dataclass
from typing import Literal

from cloudflux.evaluation.intervals import LEVEL
from cloudflux.output import aggregates
from cloudflux.report.gathering import Mapped
from cloudflux.report.plots import number, percent, units_of
from cloudflux.report.scores import Line, Scores
from cloudflux.wording import counted

Tone = Literal["good", "unsure", "bad", "plain"]
COVERAGE_SLACK = 0.05
OUTSIDE_LITTLE, OUTSIDE_MUCH = 0.1, 0.5
_TIED, _CLEARLY = "cannot be told apart from ", " by more than chance"


@dataclass(frozen=True)
class Finding:
    """`clause` is its part of the opening sentence."""

    question: str
    answer: str
    detail: str
    tone: Tone = "plain"
    clause: str = ""


@dataclass(frozen=True)
class Verdict:
    sentence: str
    findings: list[Finding]


def verdict(
    flux: str, scores: Scores | None, mapped: Mapped | None, has_applicability: bool
) -> Verdict:
    area = [_applicability(flux, mapped, has_applicability, bool(scores))] if mapped else []
    if scores is None:
        unknown = Finding("Held-out error", "Not measured", "Add `towers` that the inputs cover.")
        return Verdict("This run scored no tower, so its error is unknown.", [unknown, *area])
    main, units, rivals = scores.main, units_of(flux), []
    if best := scores.best_product:
        words = f"the best product ({best['name']})"
        rivals.append(_against(main, "best_product", "Against the best product", words, units))
    if len(scores.products) > 1:
        rivals.append(_against(main, "mean", "Against the plain mean", "the plain mean", units))
    error = Finding(
        "Held-out error",
        f"{number(main['rmse'])}\N{NBSP}{units}",
        f"RMSE of {counted(main['n'], 'value')} at {counted(main['sites'], 'site')}. "
        f"Bias {number(main['bias'], True)}, r {number(main['r'], decimals=2)}.",
    )
    sentence = f"{main['name']} has a held-out error of {error.answer}."
    clauses = [each.clause for each in rivals if each.clause]
    if len(clauses) == 2 and all(clause.startswith(_TIED) for clause in clauses):
        clauses = [f"{clauses[0]} or {clauses[1].removeprefix(_TIED)}"]
    if [each.tone for each in rivals] == ["good", "good"]:
        clauses = [clauses[0].replace(_CLEARLY, f" and the plain mean{_CLEARLY}")]
    if clauses:
        sentence += f" It {', and '.join(clauses)}."
    return Verdict(sentence, [error, *rivals, _coverage(main, units), *area])


def _against(main: Line, rival: str, question: str, words: str, units: str) -> Finding:
    difference, low, high = (
        main.get(f"rmse_minus_{rival}{end}", math.nan) for end in ("", "_low", "_high")
    )
    if not math.isfinite(low + high):
        return Finding(question, "Not tested", f"Too few sites in common with {words}.")
    if max(abs(low), abs(high)) <= 1e-5 * main["rmse"]:
        return Finding(
            question, "The same", f"At the towers it equals {words}.", "plain", f"equals {words}"
        )
    detail = (
        f"RMSE minus that of {words}: {number(difference, True)} {units}, "
        f"with a 95\N{NBSP}% interval of {number(low, True)} to {number(high, True)}."
    )
    if high < 0:
        return Finding(question, "Better", detail, "good", f"beats {words}{_CLEARLY}")
    if low > 0:
        return Finding(question, "Worse", detail, "bad", f"is worse than {words}")
    return Finding(question, "Within chance", detail, "unsure", _TIED + words)


def _coverage(main: Line, units: str) -> Finding:
    question, coverage = (
        f"Coverage of the {100 * LEVEL:.0f}\N{NBSP}% interval",
        main.get("coverage"),
    )
    if coverage is None or math.isnan(coverage):
        return Finding(question, "Not measured", "There were too few values to calibrate one.")
    detail = f"Of held-out values fall inside. Its mean width is {number(main['width'])} {units}"
    if coverage < LEVEL - COVERAGE_SLACK:
        return Finding(question, percent(coverage), f"{detail}, which is too narrow.", "bad")
    if coverage > LEVEL + COVERAGE_SLACK:
        return Finding(question, percent(coverage), f"{detail}, more than it needs.", "unsure")
    return Finding(question, percent(coverage), f"{detail}.", "good")


def _applicability(flux: str, mapped: Mapped, is_mapped: bool, has_towers: bool) -> Finding:
    question = "Land outside the area of applicability"
    if not is_mapped:
        how = (
            "Set `evaluation.applicability: true` to map it." if has_towers else "It needs towers."
        )
        return Finding(question, "Not mapped", how)
    outside = 1 - mapped.share(flux, aggregates.INSIDE_DAYS)
    tone: Tone = (
        "good" if outside < OUTSIDE_LITTLE else "unsure" if outside < OUTSIDE_MUCH else "bad"
    )
    detail = "Of the mapped land and time has inputs unlike any tower's. No score applies there."
    return Finding(question, percent(outside), detail, tone)
