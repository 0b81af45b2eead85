"""Everything for standard error passes through here, as text or JSON, with secrets removed."""

import datetime
import json
import logging
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Any

from cloudflux.storage.secrets import redacted

log = logging.getLogger("cloudflux")


class LogFormat(StrEnum):
    text = "text"
    json = "json"


class StandardErrorHandler(logging.Handler):
    """A handler that writes to standard error.

    It looks up `sys.stderr` for each line, because a progress bar replaces that while it shows.
    """

    as_json = False

    def emit(self, entry: logging.LogRecord) -> None:
        if not _is_worth_showing(entry):
            return
        line = _json_line(entry) if self.as_json else _text_line(entry)
        sys.stderr.write(line + "\n")  # one write, so that threads do not share a line
        sys.stderr.flush()


HANDLER = StandardErrorHandler()


@contextmanager
def on_standard_error() -> Iterator[None]:
    """Send cloudflux's log, and the warnings of other libraries, through `HANDLER`."""
    previous_last_resort = logging.lastResort
    previous_show_warning = warnings.showwarning
    logging.lastResort = HANDLER
    warnings.showwarning = _log_warning  # type: ignore[assignment]
    log.setLevel(logging.INFO)
    log.addHandler(HANDLER)
    try:
        yield
    finally:
        log.removeHandler(HANDLER)
        logging.lastResort = previous_last_resort
        warnings.showwarning = previous_show_warning
        HANDLER.as_json = False


def _log_warning(message: Warning | str, category: type[Warning], *location: Any) -> None:
    log.warning("%s: %s", category.__name__, message)


def _is_worth_showing(entry: logging.LogRecord) -> bool:
    if entry.name.partition(".")[0] == "cloudflux":
        return True
    # asyncio reports each connection to a lost worker, from which the run recovers.
    return entry.levelno >= logging.WARNING and entry.name != "asyncio"


def _text_line(entry: logging.LogRecord) -> str:
    prefix = f"{_level_name(entry)}: " if entry.levelno >= logging.WARNING else ""
    return _traceback_text(entry) + prefix + redacted(entry.getMessage())


def _json_line(entry: logging.LogRecord) -> str:
    time = datetime.datetime.fromtimestamp(entry.created, datetime.UTC)
    fields = {
        "time": time.isoformat(timespec="milliseconds"),
        "level": _level_name(entry),
        "logger": entry.name,
        "message": redacted(entry.getMessage()),
        **getattr(entry, "fields", {}),
    }
    traceback_text = _traceback_text(entry)
    if traceback_text:
        fields["traceback"] = traceback_text
    return json.dumps(fields)


def _level_name(entry: logging.LogRecord) -> str:
    return "error" if entry.levelno >= logging.ERROR else entry.levelname.lower()


def _traceback_text(entry: logging.LogRecord) -> str:
    error = entry.exc_info[1] if entry.exc_info else None
    return redacted("".join(traceback.format_exception(error))) if error else ""
