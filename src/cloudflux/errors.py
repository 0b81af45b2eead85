"""The two failures that reach a user as one message, and help with wording them."""

import errno
import os
import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

_LOGIN = re.compile(r"(?<=://)[^\s/@:]*:[^\s/]*@")
_QUERY = re.compile(r"\?[\w%.~-]+=[^\s'\"<>]*")
_BEARER = re.compile(r"(?<=Bearer )[\w.~+/=-]{8,}")
_SECRET_NAME = re.compile(r"(TOKEN|PASSWORD|SECRET|ACCESS_KEY|ACCOUNT_KEY|CONNECTION_STRING)$")
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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


def redacted(message: str) -> str:
    """A message without logins, query strings, or the values of secret environment variables.

    >>> redacted("no answer from https://me:pw@example.org with url: /a.nc?sig=abc")
    'no answer from https://example.org with url: /a.nc'
    """
    for name, value in list(os.environ.items()):
        if len(value) >= 12 and _SECRET_NAME.search(name):  # a short one could be any word
            message = message.replace(value, "***")
    return _BEARER.sub("***", _QUERY.sub("", _LOGIN.sub("", message)))


def shows_a_secret(error: BaseException) -> bool:
    """Whether its traceback, with those of its causes, would print one."""
    text = "".join(traceback.format_exception(error, limit=0))
    return redacted(text) != text


def is_out_of_room(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[object], most: int = 12) -> str:
    """
    >>> listing("abcde", most=3)
    'a, b, c and 2 more'
    """
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest choice, or all of them when none is near.

    >>> suggestion("dolche", ["dolce", "mean"])
    "Did you mean 'dolce'?"
    """
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(str(word).lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"Choose from: {listing(by_lower_case.values(), 24) or '(there are none)'}."


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a library that only one of the package's extras installs."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"this needs the {name} package. Install cloudflux with its `{extra}` extra: "
            f"pip install '.[{extra}]' in a clone."
        ) from error


def check_format(found: object, newest: int, what: str) -> None:
    """Refuse something stored by a later release, which this one could misread."""
    if not isinstance(found, int) or found > newest:
        raise InputError(
            f"{what} has format version {found}, and this cloudflux reads up to {newest}. "
            "Upgrade cloudflux."
        )
