"""The time, as an object. Code that reads it or waits takes one, so tests can supply their own."""

import datetime
import threading
import time


class Clock:
    """The system's clock."""

    def time(self) -> float:
        """Seconds since 1970, which other machines can compare with their own."""
        return time.time()

    def monotonic(self) -> float:
        """Seconds from an arbitrary start, for measuring how long something takes."""
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def wait(self, event: threading.Event, seconds: float) -> bool:
        """Sleep until the event is set or the time is up. Returns whether it is set."""
        return event.wait(seconds)

    def now(self) -> datetime.datetime:
        return datetime.datetime.fromtimestamp(self.time(), datetime.UTC)

    def timestamp(self) -> str:
        """The time as stored metadata writes it, such as 2004-07-15T13:30:00Z."""
        return self.now().strftime("%Y-%m-%dT%H:%M:%SZ")


SYSTEM_CLOCK = Clock()
