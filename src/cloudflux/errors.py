"""The two kinds of failure that reach a user as one message, with no traceback."""

import re
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A fault in the user's job or files. The message names the input, the cause and the fix."""


class RunError(RuntimeError):
    """A failure that is not the input's fault, such as an unreachable server."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the job key or file being worked on in front of any message raised inside."""
    try:
        yield
    except (InputError, RunError) as error:
        if re.match(rf"{re.escape(subject)}\W", str(error)):
            raise
        raise type(error)(f"{subject}: {error}") from error
