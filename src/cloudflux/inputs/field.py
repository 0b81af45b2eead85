"""What the engine asks of any gridded input."""

import logging
from collections import Counter
from typing import Protocol

import numpy as np

from cloudflux.grid import Cells

log = logging.getLogger(__name__)

# Counts such as `decoded_bytes` and `fills:products.gleam`, added up over a run.
Tally = Counter[str]
_MASKED_WARNINGS = {
    "fills": "%s: masked %s values such as -9999 that it does not declare as missing",
    "implausible": "%s: masked %s implausible values. If they are codes, add `valid_range`",
}


def warn_of_masked_values(tally: Tally) -> None:
    for name, count in sorted(tally.items()):
        kind, _, input_key = name.partition(":")
        if count and kind in _MASKED_WARNINGS:
            log.warning(_MASKED_WARNINGS[kind], input_key, f"{count:,}")


class Field(Protocol):
    """Anything that gives values on the job's cells and steps."""

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        """Return float32 values on (step, row, column), with NaN where they are missing."""
