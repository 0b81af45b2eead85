"""Retrying transient errors, and turning the others into one clear message."""

import errno
import random
from collections.abc import Callable
from typing import TypeVar

from cloudflux.clock import SYSTEM_CLOCK, Clock
from cloudflux.errors import InputError, RunError
from cloudflux.storage import faults
from cloudflux.storage.secrets import public, redacted, shows_a_secret
from cloudflux.storage.urls import is_local

T = TypeVar("T")

RETRY_PAUSES = (0.1, 0.2, 0.5, 1.0, 2.0, 4.0, 8.0)  # seconds
_DISK_ERRORS = (errno.EIO, errno.EMFILE, errno.ESTALE)


def with_retries(
    url: str, action: Callable[[], T], verb: str = "read", clock: Clock = SYSTEM_CLOCK
) -> T:
    """Call `action`, retrying transient errors with backoff.

    A failure is raised as an `InputError` or a `RunError` that begins "cannot VERB URL".
    """
    pauses = [] if is_local(url) else list(RETRY_PAUSES)
    while True:
        try:
            return action()
        except (InputError, RunError):
            raise
        except Exception as error:
            if not (pauses and faults.is_transient(error)):
                cause = None if shows_a_secret(error) else error
                raise _explained(error, url, verb) from cause
        # The jitter keeps throttled workers from all returning at the same moment.
        clock.sleep(pauses.pop(0) * random.uniform(0.7, 1.3))


def _explained(error: Exception, url: str, verb: str) -> InputError | RunError:
    failed = f"cannot {verb} {public(url)}"
    reason = redacted(public(str(error))) or type(error).__name__
    if faults.is_out_of_room(error):
        return RunError(f"{failed}: {reason}. Make room, and run again to resume.")
    if faults.is_refusal(error):
        return InputError(
            f"{failed}: access is refused ({reason}). Check the permissions and your "
            "credentials; an open bucket needs `access: anonymous`."
        )
    if faults.is_timeout(error):
        reason = "the server does not answer in time"
    if faults.is_transient(error) or getattr(error, "errno", None) in _DISK_ERRORS:
        return RunError(f"{failed}: {reason}. Run again to resume.")
    if verb != "read":
        return InputError(f"{failed}: {reason}.")
    if faults.means_absent(error):
        return InputError(f"{failed}: it does not exist. Check the path.")
    return InputError(f"{failed}: {reason}. It may be damaged or cut short: fetch it again.")
