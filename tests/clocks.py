"""A clock for tests, on which time passes only when it is asked to."""

import threading

from cloudflux.clock import Clock


class FakeClock(Clock):
    """`sleep` returns at once, with the time moved on. `slept` has how long each one was."""

    def __init__(self, start=1_700_000_000.0):
        self.seconds, self.slept = start, []
        self._changed, self._deadline = threading.Condition(), None

    def time(self):
        return self.seconds

    def monotonic(self):
        return self.seconds

    def sleep(self, seconds):
        self.slept.append(seconds)
        self.seconds += seconds

    def wait(self, event, seconds):
        with self._changed:
            self._deadline = self.seconds + seconds
            self._changed.notify_all()
        while self.seconds < self._deadline and not event.wait(0.002):
            pass
        return event.is_set()

    def wake_the_waiter(self):
        """Move on to when the thread in `wait` is due, and return once it waits again."""
        with self._changed:
            assert self._changed.wait_for(lambda: self._deadline, timeout=30)
            self.seconds = self._deadline
            assert self._changed.wait_for(lambda: self._deadline > self.seconds, timeout=30)
