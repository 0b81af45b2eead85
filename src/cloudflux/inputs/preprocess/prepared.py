"""A source whose values are worked out from other sources."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from cloudflux.errors import about
from cloudflux.grid import Cells
from cloudflux.inputs.field import Tally
from cloudflux.inputs.source import Source
from cloudflux.job import Input
from cloudflux.periods import Periods
from cloudflux.variables import Variable

KEPT_BYTES = 2**27
_CELSIUS = ("degc", "°c", "c", "celsius", "deg_c", "degree_celsius", "degrees_celsius")
_kept: OrderedDict[Hashable, np.ndarray] = OrderedDict()
_lock = threading.Lock()


class Preparation(Protocol):
    def values(self, cells: Cells, steps: range, tally: Tally) -> np.ndarray:
        """On (step, row, column). A value depends on its cell and step, not on the others asked."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared(Source):
    """It has the chunks of its main part, and the files of them all, which make its identity."""

    preparation: Preparation
    covered: np.ndarray

    @classmethod
    def of(
        cls,
        preparation: Preparation,
        spec: Input,
        periods: Periods,
        covered: np.ndarray,
        main: Source,
        *others: Source,
    ) -> Self:
        """The steps of `main` may be finer than `periods`, and reach beyond them."""
        links = main.timeline
        step = periods.index(main.periods.starts[links.link_step])
        timeline = replace(
            links,
            link_step=step[step >= 0],
            link_frame=links.link_frame[step >= 0],
            link_weight=links.link_weight[step >= 0],
        )
        own = {(piece.scene.id, str(piece.scene.link)) for piece in main.pieces}
        more = {(x.scene.id, str(x.scene.link)): x for each in others for x in each.pieces}
        keys = {"calibrate": spec.calibrate, "downscale": spec.downscale}
        return cls(
            key=main.key,
            decoder=replace(main.decoder, spec=main.spec.model_copy(update=keys)),
            hints=main.hints,
            grid=main.grid,
            periods=periods,
            pieces=[*main.pieces, *(piece for name, piece in more.items() if name not in own)],
            timeline=timeline,
            water=main.water,
            lead=main.lead,
            preparation=preparation,
            covered=covered,
        )

    def coverage(self) -> np.ndarray:
        return self.covered

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        out = np.empty((len(steps), *cells.shape), "float32") if out is None else out
        own = range(steps.start + self.lead, steps.stop + self.lead)
        with about(self.key):
            out[:] = self.preparation.values(cells, own, tally)
        return out


def absolute_zero(variable: Variable | None, units: object) -> float:
    """What to subtract before taking a ratio: temperatures are compared in kelvin."""
    return -273.15 if str(variable.units if variable else units).lower() in _CELSIUS else 0.0


def remembered(what: Hashable, cells: Cells, compute: Callable[[], np.ndarray]) -> np.ndarray:
    """A statistic over years, kept in this process for the same tile's other time blocks."""
    key = what, cells.rows.tobytes(), cells.columns.tobytes()
    with _lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
    values = compute()
    with _lock:
        _kept[key] = values
        while sum(each.nbytes for each in _kept.values()) > KEPT_BYTES:
            _kept.popitem(last=False)
    return values
