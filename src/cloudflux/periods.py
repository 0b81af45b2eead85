"""Steps of time: where each starts and ends."""

import re
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from cloudflux.indexing import consecutive_runs

Step = Literal["instant", "day", "8day", "month", "year"]
SECONDS = "datetime64[s]"
DAY = np.timedelta64(86400, "s")
ISO_DURATIONS: dict[Step, str] = {"day": "P1D", "8day": "P8D", "month": "P1M", "year": "P1Y"}
_CALENDAR_UNITS = {"instant": "s", "day": "D", "month": "M", "year": "Y"}


def step_start(times: np.ndarray, step: Step) -> np.ndarray:
    """The start of the step that holds each time. Eight-day steps restart on 1 January.

    >>> str(step_start(np.datetime64("2004-12-31"), "8day"))
    '2004-12-26T00:00:00'
    """
    times = np.asarray(times, SECONDS)
    if step == "8day":
        year = step_start(times, "year")
        with np.errstate(invalid="ignore"):
            return times - (times - year) % (8 * DAY)
    return times.astype(f"datetime64[{_CALENDAR_UNITS[step]}]").astype(SECONDS)


def step_end(times: np.ndarray, step: Step) -> np.ndarray:
    """The first moment after the step that holds each time."""
    if step == "8day":
        return np.minimum(step_start(times, step) + 8 * DAY, step_end(times, "year"))
    unit = _CALENDAR_UNITS[step]
    starts = np.asarray(times, SECONDS).astype(f"datetime64[{unit}]")
    return (starts + np.timedelta64(1, unit)).astype(SECONDS)  # type: ignore[call-overload]


def midpoints(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The moment halfway through each span, to the second."""
    return starts + (ends - starts) // 2


def named_span(text: str) -> tuple[np.datetime64, np.datetime64]:
    """The first moment of a year, month, day or second, and the first moment after it.

    >>> [str(edge) for edge in named_span("2004-02")]
    ['2004-02-01T00:00:00', '2004-03-01T00:00:00']
    """
    try:
        if not re.fullmatch(r"\d{4}(-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d)?Z?)?)?)?", text):
            raise ValueError
        moment = np.datetime64(text.removesuffix("Z"))
    except ValueError:
        raise ValueError(f"{text!r} is not a date. Write 2004, 2004-07 or 2004-07-15") from None
    one = np.timedelta64(1, np.datetime_data(moment.dtype))  # type: ignore[arg-type]
    return moment.astype(SECONDS), (moment + one).astype(SECONDS)


def iso_labels(times: np.ndarray, step: Step) -> np.ndarray:
    """Times as tables show them: the step's first day, or UTC to the second for `instant`."""
    if step == "instant":
        return np.datetime_as_string(np.asarray(times, SECONDS), "s", timezone="UTC")
    return np.datetime_as_string(np.asarray(times, SECONDS), "D")


@dataclass(frozen=True, eq=False)
class Periods:
    """Consecutive steps, each from its start up to but not including its end.

    >>> Periods.covering("2004-01", "2004-03", "month").days.tolist()
    [31.0, 29.0, 31.0]
    """

    step: Step
    starts: np.ndarray

    @classmethod
    def covering(cls, first: str, last: str, step: Step) -> Self:
        """Every step that touches the dates from `first` to `last`, both included."""
        start = named_span(first)[0].astype("datetime64[D]").astype(SECONDS)
        days = start + DAY * np.arange(np.ceil((named_span(last)[1] - start) / DAY), dtype=int)
        return cls(step, np.unique(step_start(days, step)))

    @classmethod
    def daily(cls, first: np.datetime64, after: np.datetime64) -> Self:
        """The days from one midnight up to another."""
        return cls("day", np.arange(first, after, DAY))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, steps: range) -> Self:
        return type(self)(self.step, self.starts[steps.start : steps.stop])

    @property
    def ends(self) -> np.ndarray:
        return step_end(self.starts, self.step)

    @property
    def middles(self) -> np.ndarray:
        return midpoints(self.starts, self.ends)

    @property
    def months(self) -> np.ndarray:
        """The calendar month of each step's middle. January is 0."""
        return self.middles.astype("datetime64[M]").astype("int64") % 12

    @property
    def seasons(self) -> np.ndarray:
        """The season of each step's middle. December to February is 0."""
        return (self.months + 1) % 12 // 3

    @property
    def days(self) -> np.ndarray:
        return (self.ends - self.starts) / DAY

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        return self.starts[0], self.ends[-1]

    def with_lead(self, steps: int) -> Self:
        """These steps and some before them."""
        starts = self.starts
        for _ in range(steps):
            starts = np.append(step_start(starts[0] - DAY, self.step), starts)
        return type(self)(self.step, starts)

    def index(self, times: np.ndarray) -> np.ndarray:
        """The step that holds each time, or -1."""
        times = np.asarray(times, SECONDS)
        step = np.searchsorted(self.starts, times, "right") - 1
        return np.where((step >= 0) & (times < self.ends[step]), step, -1)

    def describe(self, steps: np.ndarray) -> list[str]:
        """Runs of step numbers in words.

        >>> Periods.covering("2004", "2004", "month").describe(np.array([1, 4, 5]))
        ['2004-02', '2004-05 to 2004-06']
        """
        width = {"year": 4, "month": 7}.get(self.step)
        labels = [label[:width] for label in iso_labels(self.starts, self.step)]
        return [
            f"{labels[run[0]]} to {labels[run[-1]]}" if len(run) > 1 else labels[run[0]]
            for run in consecutive_runs(steps)
        ]
