"""Known data sets: where they are, and what their metadata leaves out or gets wrong."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from cloudflux.errors import InputError
from cloudflux.job import Input
from cloudflux.job.document import parse_yaml
from cloudflux.job.section import Section
from cloudflux.variables import VARIABLES
from cloudflux.wording import listing, suggestion

_PACKAGE = Path(__file__).parents[1]
_FOLDERS = (_PACKAGE / "catalogs", _PACKAGE.parents[1] / "catalogs")  # installed; in a checkout

AnyInput = TypeVar("AnyInput", bound=Input)


class Entry(Section):
    """One variable of a data set."""

    serves: tuple[str, ...]
    """The fluxes and drivers that it is chosen for."""
    names: tuple[str, ...]
    """What files and catalogs call it."""
    keys: dict[str, Any]
    mislabelled: tuple[str, ...] = ()
    """Wrong units that its files are known to declare."""


class Preset(Section):
    title: str
    credit: str
    license: str
    met_live_service: bool
    notes: str = ""
    download: str = ""
    """Where to get the files, when they cannot be read in place."""
    location: dict[str, Any]
    """Keys that apply unless the job names its own `files` or `catalog`."""
    keys: dict[str, Any]
    variables: tuple[Entry, ...]


@dataclass(frozen=True)
class Expectation:
    """What a preset says, as opposed to the user, and so is checked against the files."""

    preset: str = ""
    names: tuple[str, ...] = ()
    keys: frozenset[str] = frozenset()
    mislabelled: tuple[str, ...] = ()


@cache
def presets() -> dict[str, Preset]:
    folder = next(folder for folder in _FOLDERS if folder.is_dir())
    return {
        path.stem: Preset.parse(parse_yaml(path.read_text("utf-8")), path.name)
        for path in sorted(folder.glob("*.yaml"))
    }


def preset_named(name: str) -> Preset:
    if name not in presets():
        raise InputError(f"there is no preset {name!r}. {suggestion(name, presets())}")
    return presets()[name]


def apply_preset(spec: AnyInput, role: str) -> tuple[AnyInput, Expectation]:
    """The input with its preset's keys filled in. `role` is the flux, or the driver's name."""
    if spec.preset is None:
        return spec, Expectation()
    preset, given = (
        preset_named(spec.preset),
        spec.model_dump(exclude_unset=True),
    )
    entry = _entry(preset, spec, role)
    keys = preset.keys | entry.keys
    if given.get("step", keys.get("step")) != keys.get("step"):  # another edition of the data set
        keys = {key: value for key, value in keys.items() if key not in ("stamp", "accumulation")}
    if spec.files:
        for key in ("asset", "files"):
            keys.pop(key, None)
    elif spec.catalog:
        keys = {
            key: value
            for key, value in preset.location.items()
            if key in ("collection", "id_prefix")
        } | keys
        keys.pop("files", None)
    else:
        keys = preset.location | keys
        if not {"files", "catalog"} & set(keys):
            raise InputError(
                f"{preset.title} cannot be read in place. Download it ({preset.download}) and "
                "add `files`."
            )
    names = tuple(name.lower() for name in entry.names)
    expected = Expectation(spec.preset, names, frozenset(keys) - set(given), entry.mislabelled)
    return type(spec).parse(keys | given), expected


def _entry(preset: Preset, spec: Input, role: str) -> Entry:
    asked = [name for name in (spec.variable, spec.asset) if isinstance(name, str)]
    found = [entry for entry in preset.variables if set(asked) & set(entry.names)]
    if not found and spec.variable is None:
        found = [entry for entry in preset.variables if role in entry.serves]
        if not found and len(preset.variables) == 1 and role not in VARIABLES:
            found = list(preset.variables)
    if found:
        return found[0]
    names = listing((entry.names[0] for entry in preset.variables), 24)
    raise InputError(
        f"preset {spec.preset} has nothing for {spec.variable or role!r}. Set `variable` to one "
        f"of {names}, or describe the input without the preset."
    )
