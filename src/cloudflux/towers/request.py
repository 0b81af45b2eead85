"""What is asked of the tower files, with the job's defaults settled."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cloudflux.job.towers import TowerSource
from cloudflux.periods import Step, named_span, step_end, step_start
from cloudflux.tables.sheet import Sheet, TableKind, key_of
from cloudflux.towers.column import Column
from cloudflux.towers.conventions import PROPERTY_NAMES, SITE_NAMES, is_measured_name
from cloudflux.towers.screening_log import Window
from cloudflux.towers.time_columns import TIME_NAMES

MIN_DAYS = 15
MIN_RECORDS = 2
_VAPOUR = {"le", "et"}
_ALWAYS = (np.datetime64("0001-01-01", "s"), np.datetime64("9999-01-01", "s"))


@dataclass(frozen=True)
class Request:
    """With `native`, rows stay as the files have them and `step` is `instant`."""

    source: TowerSource
    variables: tuple[str, ...]
    step: Step
    columns: Mapping[str, Column]
    start: str | None = None
    end: str | None = None
    native: bool = False

    @property
    def min_days(self) -> int:
        return self.source.min_days or (MIN_DAYS if self.source.min_quality else 1)

    @property
    def min_records(self) -> int:
        screens = self.source.min_quality and self.step != "instant"
        return self.source.min_records or (MIN_RECORDS if screens else 1)

    @cached_property
    def window(self) -> Window:
        """The whole steps that touch the job's dates."""
        first, after = map(np.asarray, _ALWAYS)
        if self.start:
            first = step_start(np.asarray(named_span(self.start)[0]), self.step)
        if self.end:
            last = named_span(self.end)[1] - np.timedelta64(1, "s")
            after = step_end(np.asarray(last), self.step)
        return first, after

    def is_wanted(self, role: str) -> bool:
        """Whether a role is part of the result, and not only a term of the energy balance."""
        flux = role.removesuffix("_corrected")
        return flux in self.variables or (flux in _VAPOUR and bool(_VAPOUR & {*self.variables}))

    @cached_property
    def roles(self) -> list[str]:
        """Every quantity that may be needed to give the variables."""
        roles = list(self.variables)
        if _VAPOUR & set(roles):
            roles += ["le", "et"]
        heat = [role for role in ("le", "h") if role in roles]
        roles += [f"{role}_corrected" for role in heat]
        if heat and self.source.closure != "none":
            roles += ["le", "h", "rn", "g"]
        return list(dict.fromkeys(roles))

    def input_columns(self, sheet: Sheet) -> dict[str, int]:
        """Where the sheet has each of `columns`, for those that it has."""
        found = {key: sheet.find(column.name) for key, column in self.columns.items()}
        return {key: index for key, index in found.items() if index is not None}

    @cached_property
    def _known_keys(self) -> frozenset[str]:
        named = [*self.source.columns.values(), *(each.name for each in self.columns.values())]
        usual = TIME_NAMES.union(SITE_NAMES, *PROPERTY_NAMES.values(), ["variable", "datavalue"])
        return usual.union(map(key_of, named))

    @property
    def table_kind(self) -> TableKind:
        return TableKind(self._knows, "towers.columns")

    def _knows(self, key: str) -> bool:
        return key in self._known_keys or is_measured_name(key)
