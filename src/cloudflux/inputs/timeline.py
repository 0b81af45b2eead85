"""Which stored values make up each of the job's steps, and by how much."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cloudflux.errors import InputError
from cloudflux.formats.cf import intervals
from cloudflux.formats.cf.calendars import DAY, Calendar
from cloudflux.formats.cf.times import TimeCoordinate
from cloudflux.inputs.pieces import Piece
from cloudflux.job import Input
from cloudflux.periods import Periods

_LONGEST_SCENE = 3600  # seconds


@dataclass(frozen=True, eq=False)
class Timeline:
    """A frame is one source interval: one stored step, or a mosaic of them.

    Frame `i` consists of the entries from `first[i]` on, each a `piece` and an `index` in it.
    Link `k` gives step `link_step[k]` the share `link_weight[k]` from frame `link_frame[k]`.
    """

    kind: str  # the source's step, or "static"
    first: np.ndarray
    piece: np.ndarray
    index: np.ndarray
    seconds: dict[str | None, np.ndarray]  # per frame, the length of its step, month and year
    link_step: np.ndarray
    link_frame: np.ndarray
    link_weight: np.ndarray
    spans: np.ndarray | None = None  # (frame, 2) real times, unless static or a climatology

    def entries(self, frame: int) -> slice:
        return slice(self.first[frame], self.first[frame + 1])

    def links(self, steps: range) -> slice:
        return slice(*np.searchsorted(self.link_step, [steps.start, steps.stop]))

    def coverage(self, steps: int) -> np.ndarray:
        return np.bincount(self.link_step, self.link_weight, steps)


class _Entries(NamedTuple):
    piece: np.ndarray
    position: np.ndarray
    stamp: np.ndarray
    bounds: np.ndarray | None
    calendar: Calendar


def build_timeline(
    pieces: list[Piece], spec: Input, periods: Periods, may_be_static: bool, is_weather: bool
) -> Timeline:
    entries = None if spec.step == "static" else _entries(pieces, spec)
    if entries is None or (may_be_static and _is_one_moment(entries, spec, is_weather)):
        if not (may_be_static or spec.step == "static"):
            raise InputError(
                f"{pieces[0].scene.link} has no time axis, and no date in its name. Put the date "
                "in the name, or add `step: static`."
            )
        return _static(pieces, len(periods))
    piece, index, _, _, calendar = entries
    kind, kept, (starts, ends) = _intervals(entries, spec, pieces)
    spans, frame = np.unique(np.stack([starts, ends], 1)[kept], axis=0, return_inverse=True)
    starts, ends = spans.T
    order = np.argsort(frame.ravel(), kind="stable")
    first = np.searchsorted(frame.ravel()[order], np.arange(len(spans) + 1))
    piece, index = piece[kept][order], index[kept][order]
    if len(clash := np.flatnonzero(ends[:-1] - starts[1:] > (ends - starts)[1:] / 2)):
        names = {str(pieces[piece[first[each]]].scene.link) for each in (clash[0], clash[0] + 1)}
        raise InputError(
            f"steps of {' and '.join(sorted(names))} overlap in time, around "
            f"{calendar.to_real(ends[clash[:1]])[0]}. Keep one series, or correct `step`."
        )
    climatology = spec.climatology or any(
        each.raster and each.raster.time and each.raster.time.is_climatology for each in pieces
    )
    shifts = _years_to_repeat(starts, ends, calendar, periods) if climatology else range(1)
    real = [
        np.concatenate([calendar.to_real(edge, years) for years in shifts])
        for edge in (starts, ends)
    ]
    if kind == "instant":
        step, linked, weight = _solar_days(real[0], [pieces[x] for x in piece], first, periods)
    else:
        step, linked, weight = _overlaps(real[0], real[1], periods)
    middles = (starts + ends) // 2
    seconds = {
        None: np.ones(len(spans)),
        "step": ends - starts,
        "month": np.diff(calendar.month_around(middles), axis=0)[0],
        "year": np.diff(calendar.year_around(middles), axis=0)[0],
    }
    links = step, linked % len(spans), weight
    dated = None if climatology else np.stack(real, axis=1)
    timeline = Timeline(kind, first, piece, index, seconds, *links, dated)
    if not (timeline.coverage(len(periods)) >= max(spec.min_coverage - 1e-9, 1e-12)).any():
        raise _no_step_covered(real[0].min(), real[1].max(), periods, bool(len(step)), spec)
    return timeline


def _entries(pieces: list[Piece], spec: Input) -> _Entries | None:
    """A file's own time axis comes first. Its item's dates stand in for what that lacks."""
    stamps, positions, bounds, calendars = [], [], [], set()
    for piece in pieces:
        scene, own = piece.scene, piece.raster.time if piece.raster else None
        item_bounds = None if scene.end is None else np.array([[scene.start, scene.end]])
        if own is None and scene.start is None:
            if any(
                each.scene.start is not None or (each.raster and each.raster.time)
                for each in pieces
            ):
                raise InputError(f"{scene.link} has no date, unlike the other files. Leave it out.")
            return None
        if own is None:
            calendars.add(Calendar())
            stamps.append(np.array([scene.start]))
            positions.append(np.zeros(1, int))
            bounds.append(item_bounds)
        else:
            calendars.add(own.calendar)
            stamps.append(own.values[own.filled])
            positions.append(np.arange(len(own.values))[own.filled])
            bounds.append(_bounds(piece, own, item_bounds if spec.catalog else None, len(pieces)))
    if len(calendars) > 1:
        names = " and ".join(sorted(calendar.name for calendar in calendars))
        raise InputError(f"its files mix the calendars {names}. Make each an input of its own.")
    counts = [len(each) for each in stamps]
    known = [each for each in bounds if each is not None]
    all_bounds = np.concatenate(known) if len(known) == len(bounds) else None
    if all_bounds is not None and np.diff(all_bounds).min() > 9000 * 365 * DAY:
        return None  # how `catalog add` dates a map that has no date
    return _Entries(
        np.repeat(np.arange(len(pieces)), counts),
        np.concatenate(positions),
        np.concatenate(stamps),
        all_bounds,
        calendars.pop(),
    )


def _bounds(
    piece: Piece, own: TimeCoordinate, item_bounds: np.ndarray | None, pieces: int
) -> np.ndarray | None:
    if own.bounds is not None and np.diff(edges := np.sort(own.bounds[own.filled])).all():
        # A climatology's bounds run from its first year to its last, and so overlap.
        overlap = len(edges) > 1 and edges[0, 1] - edges[1, 0] > 360 * DAY
        return None if own.is_climatology or overlap else edges
    # An item's range may be a guess from the stamps' spacing, too weak to divide a total by.
    is_total = piece.details[1].conversion.per == "step"
    is_safe = not is_total or (pieces == 1 and "GRIB_centre" not in piece.details[0].attrs)
    return item_bounds if is_safe and len(own.values) == 1 and own.calendar == Calendar() else None


def _is_one_moment(entries: _Entries, spec: Input, is_weather: bool) -> bool:
    """One date says when a surface property was mapped. One month of weather is not that."""
    if spec.step or np.ptp(entries.stamp):
        return False
    if entries.bounds is None or spec.categorical:
        return not is_weather
    return bool(np.diff(entries.bounds).min() > 367 * DAY)


def _static(pieces: list[Piece], steps: int) -> Timeline:
    for piece in pieces:
        raster, decoding = piece.details if piece.raster else (None, None)
        if raster and raster.steps > 1:
            raise InputError(f"{piece.scene.link} has {raster.steps} steps. Remove `step: static`.")
        if decoding and decoding.conversion.per == "step":
            raise InputError(
                f"its units, {decoding.units}, are a total, but over no known time. Add `step`, "
                "or give `units` as a rate."
            )
    lengths = {None: 1.0, "month": 365.25 / 12 * DAY, "year": 365.25 * DAY}
    every, none = np.arange(len(pieces)), np.zeros(len(pieces), int)
    seconds = {per: np.array([length]) for per, length in lengths.items()}
    links = np.arange(steps), np.zeros(steps, int), np.ones(steps)
    return Timeline("static", np.array([0, len(pieces)]), every, none, seconds, *links)


def _intervals(
    entries: _Entries, spec: Input, pieces: list[Piece]
) -> tuple[str, np.ndarray, intervals.Intervals]:
    stamps, calendar, every = entries.stamp, entries.calendar, np.ones(len(entries.stamp), bool)
    if spec.step == "instant":
        return "instant", every, _instants(entries, pieces)
    if spec.accumulation:
        return "daily running total", *intervals.running_totals(stamps)
    if entries.bounds is not None and not (spec.step or spec.stamp):
        starts, ends = intervals.from_bounds(entries.bounds[:, 0], entries.bounds[:, 1], calendar)
        return _length_in_words(float(np.median(ends - starts))), every, (starts, ends)
    step = spec.step or intervals.infer_step(stamps, calendar)
    raster, decoding = next(piece.details for piece in pieces if piece.raster)
    if decoding.conversion.per == "step":
        within_a_day = (intervals.step_seconds(step) or DAY) < DAY
        if (within_a_day and not spec.stamp) or (not spec.step and "GRIB_centre" in raster.attrs):
            raise InputError(
                f"{raster.name!r} is a total ({decoding.units}), and its stamps do not say over "
                "what time. Add `step` and `stamp` (ERA5: `step: hour, stamp: end`), "
                "`accumulation: daily` (ERA5-Land), or a `preset`."
            )
    if entries.bounds is not None and not spec.stamp:
        middles = entries.bounds.sum(axis=1) // 2
        return step, every, intervals.from_stamps(middles, calendar, step, "middle")
    return step, every, intervals.from_stamps(stamps, calendar, step, spec.stamp)


def _instants(entries: _Entries, pieces: list[Piece]) -> intervals.Intervals:
    """One second each. A scene that took some minutes counts at their middle."""
    stamps, bounds = entries.stamp, entries.bounds
    if bounds is not None and np.diff(bounds).max() <= _LONGEST_SCENE:
        stamps = bounds.sum(axis=1) // 2
    elif bounds is not None or not (stamps % DAY).any():
        raise InputError(
            f"{pieces[0].scene.link} is dated by its day or longer, not to the minute. Put the UTC "
            "time in its name, as in 20210615T1032, or set `step: day`."
        )
    if any(piece.decoding and piece.decoding.conversion.per == "step" for piece in pieces):
        raise InputError("its units are a total, which an instant cannot have. Give a rate.")
    return stamps, stamps + 1


def _length_in_words(seconds: float) -> str:
    days = seconds / DAY
    if days >= 28:
        return "month" if days <= 31 else "year" if 360 <= days <= 366 else f"{days:g}day"
    return (f"{days:g}day" if days >= 1 else f"{days * 24:g}hour").replace("1day", "day", days == 1)


def _years_to_repeat(
    starts: np.ndarray, ends: np.ndarray, calendar: Calendar, periods: Periods
) -> range:
    if ends[-1] - starts[0] > 367 * DAY:
        raise InputError(
            "it spans more than one year, so it is no climatology. Remove `climatology`."
        )
    own = int(calendar.month_of(starts[0])) // 12
    first, last = (int(str(edge)[:4]) for edge in periods.span)
    return range(first - own - 1, last - own + 1)


def _overlaps(starts: np.ndarray, ends: np.ndarray, periods: Periods) -> tuple[np.ndarray, ...]:
    lows, highs = periods.starts, periods.ends
    first = np.searchsorted(highs, starts, "right")
    counts = np.maximum(np.searchsorted(lows, ends, "left") - first, 0)
    frames = np.repeat(np.arange(len(starts)), counts)
    steps = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
    shared = np.minimum(ends[frames], highs[steps]) - np.maximum(starts[frames], lows[steps])
    weights = shared / (highs - lows)[steps]
    order = np.argsort(steps, kind="stable")
    order = order[weights[order] > 0]
    return steps[order], frames[order], weights[order]


def _solar_days(
    moments: np.ndarray, pieces: list[Piece], first: np.ndarray, periods: Periods
) -> tuple[np.ndarray, ...]:
    """Link each scene to every date that the sun shows somewhere in it. `pieces` are by entry."""
    if periods.step != "day":
        raise InputError(f"a scene belongs to a day, not a {periods.step}. Set `time.step: day`.")
    west, _, east, _ = np.array([piece.box for piece in pieces]).T
    width, west = east - west, (west + 180) % 360 - 180
    crosses = (width < 0) | (west + width > 180)
    # Five degrees allow for the equation of time.
    edges = (
        np.minimum.reduceat(np.where(crosses, -180, west), first[:-1]) - 5,
        np.maximum.reduceat(np.where(crosses, 180, west + width), first[:-1]) + 5,
    )
    earliest, latest = (moments + (240 * edge).astype("m8[s]") for edge in edges)
    steps, frames, weights = _overlaps(earliest, latest, periods)
    return steps, frames, np.ones_like(weights)


def _no_step_covered(
    first: np.datetime64, last: np.datetime64, periods: Periods, touches: bool, spec: Input
) -> InputError:
    if touches:
        return InputError(
            f"it covers no {periods.step} of the job by {spec.min_coverage:.0%}. Check `step`, or "
            "lower `min_coverage`."
        )
    days = [
        str(edge)[:10]
        for edge in (
            first,
            last - np.timedelta64(1, "s"),
            periods.span[0],
            periods.span[1] - np.timedelta64(1, "s"),
        )
    ]
    return InputError(
        f"nothing is found from {days[2]} to {days[3]}: its data run from {days[0]} to {days[1]}. "
        "Change `time`, or add `climatology: true` if this is a typical year."
    )
