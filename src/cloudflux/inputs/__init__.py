"""Gridded inputs, brought to the job's units, cells and steps.

A `Source` is one input. Its files are *pieces*, and its own time steps are *frames*.
"""

from cloudflux.inputs.field import Field, Tally
from cloudflux.inputs.opening import open_source
from cloudflux.inputs.source import Source

__all__ = ["Field", "Source", "Tally", "open_source"]
