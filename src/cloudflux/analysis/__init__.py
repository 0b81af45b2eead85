"""Large-scale checks of any output or product, each giving a table and a figure.

Wherever a function takes a *data set*, it may be any of these:

- a cloudflux output, by its folder or URL;
- a STAC collection, by its JSON file;
- gridded files, by a path, a URL or a pattern such as ``"gleam/*.nc"``;
- the keys of a job's input, as a mapping or as YAML text: ``{"files": "a.nc", "variable": "E"}``.

Units, signs, grids and calendars are converted as in a run. A value is weighted by the area of its
cell inside the region, by the cell's land fraction and by the length of its step. The options that
say where and when to look are described in `cloudflux.analysis.study.Scope`.
"""

from cloudflux.analysis.balances import closure, efficiency
from cloudflux.analysis.budyko_curve import budyko
from cloudflux.analysis.changes import difference, event
from cloudflux.analysis.extraction import extract
from cloudflux.analysis.result import Analysis
from cloudflux.analysis.scoring import score
from cloudflux.analysis.trends import totals
from cloudflux.analysis.water import storage_correlation, water_balance

__all__ = [
    "Analysis",
    "budyko",
    "closure",
    "difference",
    "efficiency",
    "event",
    "extract",
    "score",
    "storage_correlation",
    "totals",
    "water_balance",
]
