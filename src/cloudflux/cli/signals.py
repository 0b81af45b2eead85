"""Ctrl-C and SIGTERM end a command with one message, after it has released what it holds."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cloudflux.clock import SYSTEM_CLOCK, Clock

GRACE_SECONDS = 20  # Kubernetes kills a pod 30 s after asking it to stop
_RESEND_SECONDS = 0.05  # long enough for a finaliser to return
_SIGNAL_NAMES = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM"}
log = logging.getLogger("cloudflux")


class _Stopped(BaseException):
    """The exception that a signal raises. Typer would turn a KeyboardInterrupt into silence."""


class _Stopper:
    """The handler of the signals.

    The first signal raises `_Stopped`, so that the command cleans up. A second signal, or the end
    of the grace period, ends the process at once.
    """

    def __init__(self, clock: Clock) -> None:
        self.received: signal.Signals | None = None
        self.command_ended = threading.Event()
        self.previous_unraisable_hook = sys.unraisablehook
        self._clock = clock
        self._stop_was_swallowed = False

    def on_signal(self, number: int, stack_frame: Any) -> None:
        if not self.received:
            self.received = signal.Signals(number)
            threading.Thread(target=self._exit_after_grace_period, daemon=True).start()
        elif not self._stop_was_swallowed:
            self._exit_now()
        self._stop_was_swallowed = False
        raise _Stopped

    def on_unraisable(self, event: Any) -> None:
        """Python drops an exception raised in a finaliser or a C callback, so raise it again."""
        if not isinstance(event.exc_value, _Stopped):
            self.previous_unraisable_hook(event)
            return
        self._stop_was_swallowed = True
        threading.Thread(target=self._resend, args=(self.received,)).start()

    def log_the_stop(self) -> None:
        name = _SIGNAL_NAMES[self.received or signal.SIGINT]
        log.error("stopped by %s. Finished work is kept: run the command again to resume.", name)

    def _resend(self, number: int) -> None:
        self._clock.sleep(_RESEND_SECONDS)
        os.kill(os.getpid(), number)

    def _exit_after_grace_period(self) -> None:
        if not self._clock.wait(self.command_ended, GRACE_SECONDS):
            self._exit_now()

    def _exit_now(self) -> None:
        self.log_the_stop()
        os._exit(1)


@contextmanager
def stopping_cleanly(clock: Clock = SYSTEM_CLOCK) -> Iterator[None]:
    """Handle the signals that are not being ignored. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    stopper = _Stopper(clock)
    previous_handlers = {}
    for number in _SIGNAL_NAMES:
        if signal.getsignal(number) is not signal.SIG_IGN:
            previous_handlers[number] = signal.signal(number, stopper.on_signal)
    sys.unraisablehook = stopper.on_unraisable
    try:
        yield
    except BaseException:  # a library may have turned the stop into an error of its own
        if not stopper.received:
            raise
        stopper.log_the_stop()
        sys.exit(1)
    finally:
        stopper.command_ended.set()
        sys.unraisablehook = stopper.previous_unraisable_hook
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
