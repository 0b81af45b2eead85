"""The verdict that opens the report: how large the error is, and how far to trust the result."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Literal

from cloudflux.evaluation import statements, time_scales
from cloudflux.evaluation.coverage import HIGHEST, LOWEST, classes_text
from cloudflux.evaluation.independence import Independence
from cloudflux.evaluation.intervals import LEVEL
from cloudflux.report.checks.results import Check
from cloudflux.report.formatting import number, percent, units_of
from cloudflux.report.scores import Row, Scores
from cloudflux.wording import counted

Tone = Literal["good", "unsure", "bad", "plain"]  # also the CSS class that colours a finding

WEAK_CORRELATION = 0.5  # below this, under a quarter of the variance is explained
_NEARLY_WHOLE = 0.9  # of the map: a check that covers less is said to be partial
_ROUNDING_SHARE = 1e-5  # a difference within this share of the RMSE is only rounding


@dataclass(frozen=True)
class Finding:
    """One question about the result, with a short answer and the detail behind it."""

    question: str
    answer: str
    detail: str  # text between backticks is shown as code
    tone: Tone = "plain"


@dataclass(frozen=True)
class Verdict:
    sentence: str
    findings: list[Finding]


class _Outcome(Enum):
    """How the method compares with a baseline. A value is the words that come between the two."""

    UNTESTED = ""
    SAME = "equals"
    BETTER = "is significantly better than"
    WORSE = "is significantly worse than"
    NOT_SIGNIFICANT = "does not differ significantly from"


_ANSWERS: dict[_Outcome, tuple[str, Tone]] = {
    _Outcome.BETTER: ("Better", "good"),
    _Outcome.WORSE: ("Worse", "bad"),
    _Outcome.NOT_SIGNIFICANT: ("Not significant", "unsure"),
}


@dataclass(frozen=True)
class _Comparison:
    """The method's RMSE against a baseline's."""

    baseline: str  # as a sentence names it
    outcome: _Outcome
    finding: Finding


def make_verdict(flux: str, scores: Scores | None, checks: list[Check] | None) -> Verdict:
    """The verdict on one flux, given the checks of the map if the job has one."""
    on_the_map = _checks_sentence([check for check in checks or () if check.flux == flux])
    if scores is None:
        advice = "Add `towers` that the inputs cover."
        unknown = Finding("Error at the towers", "Not measured", advice)
        return Verdict(f"This run scored no tower, so its error is unknown.{on_the_map}", [unknown])

    method = scores.method
    units = units_of(flux)
    rmse = f"{number(method['rmse'])}\N{NBSP}{units}"
    if method["independence"] == Independence.CROSS_VALIDATED:
        question = "Cross-validation error"
        sentence = f"{method['name']} has a cross-validation error of {rmse}."
    else:
        where = statements.scored_where([method])
        question = f"Error {where}"
        sentence = f"{method['name']} has an error of {rmse} {where}."
    detail = (
        f"RMSE of {counted(method['n'], 'value')} at {counted(method['sites'], 'site')}. "
        f"Bias {number(method['bias'], sign=True)}, r {number(method['r'], decimals=2)}."
    )
    comparisons = _compare_with_baselines(scores, units)
    tested = [
        comparison for comparison in comparisons if comparison.outcome is not _Outcome.UNTESTED
    ]
    if tested:
        sentence += f" {_comparison_sentence(tested)}"
    findings = [
        Finding(question, rmse, f"{detail} {statements.all_values_note(method)}".rstrip()),
        *_independence_findings(scores),
        *(comparison.finding for comparison in comparisons),
        _coverage_finding(scores, units),
        *_time_scale_findings(scores, units),
    ]
    return Verdict(sentence + on_the_map, findings)


def _checks_sentence(checks: list[Check]) -> str:
    made = sum(check.status != "not_checked" for check in checks)
    failed = sum(check.status == "failed" for check in checks)
    if not made:
        return ""
    outcome = f"fails {failed}" if failed else f"passes {made}"
    partial = sum(check.checked_share < _NEARLY_WHOLE for check in checks)
    in_part = f", {partial} of them on only a part of it" if partial else ""
    return f" Its map {outcome} of the {counted(made, 'check')} that could be made{in_part}."


def _independence_findings(scores: Scores) -> list[Finding]:
    """A finding on each estimate that the scored sites trained, or may have."""
    findings = []
    for name, row in scores.skill.items():
        question = f"Sites that trained {name}"
        if row.get("independence") == Independence.UNKNOWN:
            detail = statements.independence_note(row)
            findings.append(Finding(question, "Unknown", detail, "unsure"))
        elif row.get("independence") in (Independence.SEEN, Independence.SEEN_BY_INPUTS):
            answer = f"{int(row['seen_sites']):,} of {row['sites']:,}"
            findings.append(Finding(question, answer, statements.independence_note(row), "bad"))
    return findings


def _time_scale_findings(scores: Scores, units: str) -> list[Finding]:
    findings = []
    best = scores.best_product
    for scale, by_name in scores.groups.get(time_scales.GROUPING, {}).items():
        question, row = f"Skill for {scale}", by_name[scores.method["name"]]
        if not row["n"]:
            findings.append(Finding(question, "Not measured", f"{row['note'].capitalize()}."))
            continue
        detail = (
            f"RMSE {number(row['rmse'])}\N{NBSP}{units}, from {counted(int(row['n']), 'value')} "
            f"at {counted(int(row['sites']), 'site')}."
        )
        if best and by_name[best["name"]]["n"]:
            product = by_name[best["name"]]
            detail += (
                f" The best product ({best['name']}) has r {number(product['r'], decimals=2)} "
                f"and RMSE {number(product['rmse'])}."
            )
        tone: Tone = "plain" if row["r"] >= WEAK_CORRELATION else "unsure"
        findings.append(Finding(question, f"r {number(row['r'], decimals=2)}", detail, tone))
    return findings


def _compare_with_baselines(scores: Scores, units: str) -> list[_Comparison]:
    comparisons = []
    if scores.best_product:
        baseline = f"the best product ({scores.best_product['name']})"
        question = "Against the best product"
        comparisons.append(_compare(scores.method, "best_product", question, baseline, units))
    if len(scores.products) > 1:
        question = "Against the plain mean"
        comparisons.append(_compare(scores.method, "mean", question, "the plain mean", units))
    return comparisons


def _compare(method: Row, key: str, question: str, baseline: str, units: str) -> _Comparison:
    """A difference is significant if its bootstrap confidence interval excludes zero."""
    difference = method.get(f"rmse_minus_{key}", math.nan)
    low = method.get(f"rmse_minus_{key}_low", math.nan)
    high = method.get(f"rmse_minus_{key}_high", math.nan)
    if not math.isfinite(low + high):
        finding = Finding(question, "Not tested", f"Too few sites in common with {baseline}.")
        return _Comparison(baseline, _Outcome.UNTESTED, finding)
    if max(abs(low), abs(high)) <= _ROUNDING_SHARE * method["rmse"]:
        finding = Finding(question, "The same", f"At the towers it equals {baseline}.")
        return _Comparison(baseline, _Outcome.SAME, finding)

    if high < 0:
        outcome = _Outcome.BETTER
    elif low > 0:
        outcome = _Outcome.WORSE
    else:
        outcome = _Outcome.NOT_SIGNIFICANT
    answer, tone = _ANSWERS[outcome]
    detail = (
        f"RMSE minus that of {baseline}: {number(difference, sign=True)} {units}. "
        "The 95\N{NBSP}% bootstrap confidence interval over sites is "
        f"{number(low, sign=True)} to {number(high, sign=True)}."
    )
    return _Comparison(baseline, outcome, Finding(question, answer, detail, tone))


def _comparison_sentence(comparisons: list[_Comparison]) -> str:
    outcomes = {comparison.outcome for comparison in comparisons}
    baselines = [comparison.baseline for comparison in comparisons]
    if outcomes == {_Outcome.BETTER}:
        return f"It {_Outcome.BETTER.value} {' and '.join(baselines)}."
    if outcomes == {_Outcome.NOT_SIGNIFICANT}:
        return f"It {_Outcome.NOT_SIGNIFICANT.value} {' or '.join(baselines)}."
    clauses = [f"{comparison.outcome.value} {comparison.baseline}" for comparison in comparisons]
    return f"It {', and '.join(clauses)}."


def _coverage_finding(scores: Scores, units: str) -> Finding:
    method = scores.method
    question = f"Coverage of the {100 * LEVEL:.0f}\N{NBSP}% prediction interval"
    coverage = method.get("coverage")
    if coverage is None or math.isnan(coverage):
        return Finding(question, "Not measured", "There were too few values to calibrate one.")
    answer = percent(coverage)
    detail = (
        "This share of the scored values falls inside the interval. "
        f"Its mean width is {number(method['width'])} {units}"
    )
    classes = scores.coverage_by_class
    faults = {each.fault for each in classes}
    tone: Tone = "unsure" if "too wide" in faults else "good"
    if coverage < LOWEST:
        detail, tone = f"{detail}, which is too narrow", "bad"
    elif coverage > HIGHEST:
        detail, tone = f"{detail}, which is wider than needed", "unsure"
    detail = (f"{detail}. " + classes_text(classes, "\N{NBSP}")).rstrip()
    return Finding(question, answer, detail, "bad" if "too narrow" in faults else tone)
