"""Libraries that only the package's extras install."""

from importlib import import_module
from types import ModuleType

from cloudflux.errors import InputError


def optional_module(name: str, extra: str) -> ModuleType:
    """Import a library, or say which extra installs it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"this needs the {name} package. Install cloudflux with its `{extra}` extra: "
            f"pip install '.[{extra}]' in a clone."
        ) from error
