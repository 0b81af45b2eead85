"""Progress: a bar with an ETA on a terminal, and occasional log lines elsewhere."""

import datetime
import logging
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from cloudflux.clock import SYSTEM_CLOCK, Clock

T = TypeVar("T")
SECONDS_BETWEEN_LINES = 10
log = logging.getLogger(__name__)


def with_progress(
    label: str, results: Iterable[T], total: int, clock: Clock = SYSTEM_CLOCK
) -> Iterator[T]:
    """Yield the results, and report how many of the total have come."""
    started = last_line = clock.monotonic()
    has_bar = _may_draw_a_bar()
    if has_bar:
        results = _with_bar(label, results, total)
    for done, result in enumerate(results, 1):
        now = clock.monotonic()
        seconds = round(now - started, 3)
        extra = {"fields": {"stage": label, "done": done, "total": total, "seconds": seconds}}
        if done == total:
            plural = "" if total == 1 else "s"
            log.info("%s: %d task%s in %.1f s", label, total, plural, seconds, extra=extra)
        elif not has_bar and now - last_line >= SECONDS_BETWEEN_LINES:
            left = datetime.timedelta(seconds=round((now - started) * (total - done) / done))
            log.info("%s: %d of %d tasks, about %s left", label, done, total, left, extra=extra)
            last_line = now
        yield result


def _may_draw_a_bar() -> bool:
    handlers = logging.getLogger("cloudflux").handlers
    logs_json = any(getattr(handler, "as_json", False) for handler in handlers)
    return sys.stderr.isatty() and log.isEnabledFor(logging.INFO) and not logs_json


def _with_bar(label: str, results: Iterable[T], total: int) -> Iterator[T]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "ETA",
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        yield from bar.track(results, total, description=label)
