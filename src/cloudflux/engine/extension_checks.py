"""Whether a job may extend a published version, and what has changed in its inputs since."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from cloudflux import storage
from cloudflux.catalog.documents import Document
from cloudflux.engine.plan import negative_values
from cloudflux.engine.plan.fingerprints import without_accept
from cloudflux.engine.plan.planning import Plan, make_plan
from cloudflux.errors import InputError
from cloudflux.evaluation.model import Model
from cloudflux.inputs import Source
from cloudflux.inputs.field import Tally
from cloudflux.job import Job
from cloudflux.output.collection import published_version
from cloudflux.releases import CORRECTIONS
from cloudflux.wording import listing

log = logging.getLogger(__name__)


def check_only_the_end_differs(published: dict[str, Any], given: dict[str, Any]) -> None:
    """Both are a job's keys, as the resolved job has them."""
    keys = sorted(
        set(_differences(without_accept(published), without_accept(given))) - {"time.end", "output"}
    )
    if keys:
        raise InputError(
            f"the job differs from the published one in {listing(keys)}. `extend` may change "
            "only `time.end`: undo the rest, or use `run` to make a new version."
        )


def check_no_correction_applies(plan: Plan, resolved_job: dict[str, Any]) -> None:
    """Refuse a version whose values were made wrongly by a release that lacked a correction."""
    _check_none_is_negative(plan, resolved_job)
    settled = [*resolved_job.get("corrections", ()), negative_values.CORRECTION]

    def lacked_by_it(some_plan: Plan) -> list[str]:
        applying = some_plan.fingerprints.get("corrections", ())
        return [name for name in applying if name not in settled]

    if not lacked_by_it(plan):
        return
    # The towers of the later steps never entered the model, so only the first period counts.
    first_end = resolved_job["job"]["time"]["end"]
    lacked = lacked_by_it(make_plan(Job.load(plan.job, settings=[f"time.end='{first_end}'"])))
    if lacked:
        raise InputError(
            f"the published version cannot be extended, because cloudflux "
            f"{resolved_job['versions']['cloudflux']} misread this job's inputs: "
            f"{CORRECTIONS[lacked[0]]}. Use `run` to make a corrected version."
        )


def _check_none_is_negative(plan: Plan, resolved_job: dict[str, Any]) -> None:
    if not negative_values.can_be_negative(plan.job.variable):
        return
    if negative_values.holds_negative_values(published_version(plan.version.output)):
        raise InputError(
            f"the published version cannot be extended, because cloudflux "
            f"{resolved_job['versions']['cloudflux']} stored impossible values in it: "
            f"{CORRECTIONS[negative_values.CORRECTION]}. Use `run` to make a corrected version."
        )


def check_read_as_before(plan: Plan, resolved_job: dict[str, Any]) -> None:
    """Refuse an input whose longer record overturns a decision about its published steps.

    Some decisions rest on the values or on all the dates, and so on how many there are.
    """
    for key, earlier in resolved_job.get("decisions", {}).items():
        source = plan.grids[key]
        for decision in earlier:
            topic, choice = decision["topic"], decision["choice"]
            is_inferred = topic in ("sign", "accumulation") or decision["doubtful"]
            choices = [one.choice for one in source.decisions if one.topic == topic]
            if is_inferred and topic != "fills" and choices and choice not in choices:
                raise InputError(
                    f"{source.key}: for the published steps its {topic} was taken as: {choice}. "
                    f"Its longer record says otherwise. Set `{decision['key']}`, and use `run` to "
                    "make a new version."
                )


def check_no_codes_were_kept(tally: Tally, resolved_job: dict[str, Any]) -> None:
    """Refuse new steps that had codes masked, if the published ones were made without that.

    The plan sees only a sample of the values, and may have missed the codes.
    """
    keys = [name.removeprefix("codes:") for name in tally if name.startswith("codes:")]
    if keys and "grid-fills" not in resolved_job.get("corrections", ()):
        raise InputError(
            f"{keys[0]} has undeclared codes for missing values, which cloudflux "
            f"{resolved_job['versions']['cloudflux']} took for data in the published steps. "
            "Declare them with `nodata` or `valid_range`, and use `run` to make a new version."
        )


def check_same_layers(model: Model, collection: Document) -> None:
    """A layer that the store lacks would show its fill value at every published step."""
    stored = collection.content["cube:variables"]
    new = [layer.name for layer in model.layers() if layer.name not in stored]
    if new:
        raise InputError(
            f"the published version has no {listing(new)}, which this release would write. Use "
            "`run` with the later end to make a new version."
        )


def check_inputs_have_arrived(plan: Plan, first_step: int) -> None:
    """A published value is never changed, so a step that is mapped too early would stay empty."""
    for source in plan.sources.values():
        covered = source.coverage()[source.lead :] >= source.min_coverage
        has_new_steps = len(covered) > first_step
        is_still_growing = covered[first_step - 1 :].any()
        if has_new_steps and is_still_growing and not covered[-1]:
            absent = np.arange(np.flatnonzero(covered)[-1] + 1, len(covered))
            raise InputError(
                f"{source.key} has no data yet for {plan.job.time.build().describe(absent)[0]}, "
                "and a published step is never mapped again. Wait for it, set an earlier "
                "`time.end`, or pass --allow-gaps."
            )


def items_not_read_before(
    plan: Plan, first_step: int, before: list[dict[str, Any]]
) -> dict[str, Any]:
    """The fingerprints of each grid's new or changed items, given those of the earlier steps.

    A changed item is a warning, unless it is a series that has grown into the new steps.
    """
    unread = {}
    for key, fingerprint in plan.fingerprints["grids"].items():
        known = [item for grids in before for item in grids.get(key, {}).get("items", ())]
        states = {(item["id"], item["href"]): item["state"] for item in known}
        source = plan.sources.get(key)
        growing = _items_with_steps_from(source, first_step) if source else set()
        items, revised = [], []
        for number, item in enumerate(fingerprint["items"]):
            earlier_state = states.get((item["id"], item["href"]))
            if earlier_state == item["state"]:
                continue
            items.append(item)
            if earlier_state and number not in growing:
                revised.append(storage.name_of(item["href"]))
        if revised:
            log.warning(
                "%s: %s changed after it was mapped. The published steps stay as they are; "
                "`run` would map them again",
                source.key if source else key,
                listing(revised, 3),
            )
        unread[key] = {"items": items}
    return unread


def _items_with_steps_from(source: Source, first_step: int) -> set[int]:
    timeline = source.timeline
    if timeline.kind == "static":
        return set()
    links = timeline.links(range(first_step + source.lead, len(source.periods)))
    frames = set(timeline.link_frame[links])
    return {item for frame in frames for item in timeline.piece[timeline.entries(frame)].tolist()}


def _differences(one: Any, other: Any, *path: str) -> Iterator[str]:
    """The dotted keys at which two nested mappings differ."""
    if isinstance(one, dict) and isinstance(other, dict):
        for key in one.keys() | other.keys():
            yield from _differences(one.get(key), other.get(key), *path, key)
    elif one != other:
        yield ".".join(path)
