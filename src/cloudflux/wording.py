"""Counts, lists and suggestions, as messages word them."""

from collections.abc import Iterable
from difflib import get_close_matches


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "site"), counted(1200, "day")
    ('1 site', '1,200 days')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Names separated by commas, with a count of those beyond the limit.

    >>> listing("abcde", limit=3)
    'a, b, c and 2 more'
    """
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or all of them when none is near.

    >>> suggestion("dolche", ["dolce", "mean"])
    "Did you mean 'dolce'?"
    """
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = get_close_matches(str(word).lower(), by_lower_case, n=1)
    if near:
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"Choose from: {listing(by_lower_case.values(), 24) or '(there are none)'}."
