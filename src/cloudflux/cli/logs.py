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


class StandardError(logging.Handler):
    """Looks up `sys.stderr` for each line, because a progress bar replaces it while it shows."""

    as_json = False

    def emit(self, record: logging.LogRecord) -> None:
        is_own = record.name.partition(".")[0] == "cloudflux"
        # asyncio reports each connection to a lost worker, which the run gets over.
        if not is_own and (record.levelno < logging.WARNING or record.name == "asyncio"):
            return
        message = redacted(record.getMessage())
        error = record.exc_info and record.exc_info[1]
        trace = redacted("".join(traceback.format_exception(error))) if error else ""
        level = "error" if record.levelno >= logging.ERROR else record.levelname.lower()
        if self.as_json:
            time = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
            fields = {"time": time.isoformat(timespec="milliseconds"), "level": level}
            fields |= {"logger": record.name, "message": message} | getattr(record, "fields", {})
            line = json.dumps(fields | ({"traceback": trace} if trace else {}))
        else:
            line = trace + f"{level}: " * (record.levelno >= logging.WARNING) + message
        sys.stderr.write(line + "\n")  # one write, so that threads do not share a line
        sys.stderr.flush()


HANDLER = StandardError()


@contextmanager
def on_standard_error() -> Iterator[None]:
    """Other libraries' warnings take the same way."""

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        log.warning("%s: %s", category.__name__, message)

    before = logging.lastResort, warnings.showwarning
    logging.lastResort, warnings.showwarning = HANDLER, show  # type: ignore[assignment]
    log.setLevel(logging.INFO)
    log.addHandler(HANDLER)
    try:
        yield
    finally:
        log.removeHandler(HANDLER)
        logging.lastResort, warnings.showwarning = before
        HANDLER.as_json = False
