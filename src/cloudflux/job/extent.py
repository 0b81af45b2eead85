"""The keys that give the output its cells, steps and chunks."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cloudflux.grid import GLOBE, Grid
from cloudflux.job.dates import Date, is_after
from cloudflux.job.section import Number, Section
from cloudflux.periods import Periods, Step

_Length = Annotated[int, Field(ge=1)]
Shape = tuple[_Length, _Length, _Length]


class GridChoice(Section):
    """The output grid. Cell edges start at west and south."""

    resolution: Annotated[Number, Field(ge=0.0001, le=90)]
    """Cell size in degrees."""
    bbox: tuple[Number, Number, Number, Number] = GLOBE
    """West, south, east, north. West beyond east crosses the antimeridian."""

    @model_validator(mode="after")
    def _is_on_the_globe(self) -> Self:
        west, south, east, north = self.bbox
        if not (-90 <= south < north <= 90 and -180 <= west < 360 and -180 <= east <= 360):
            raise ValueError(f"bbox {list(self.bbox)} is not [west, south, east, north] in degrees")
        if west == east or abs(east - west) > 360 or west - east == 360:
            raise ValueError(f"bbox {list(self.bbox)} must be over 0 and at most 360 degrees wide")
        return self

    def build(self) -> Grid:
        return Grid.from_box(self.resolution, self.bbox)


class TimeChoice(Section):
    """The output's time steps."""

    start: Date | None = None
    """The first year, month or day. Needed with a grid."""
    end: Date | None = None
    """The last year, month or day, included. Needed with a grid."""
    step: Step

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start and self.end and is_after(self.start, self.end):
            raise ValueError(f"start {self.start} is after end {self.end}. Swap them")
        return self

    def build(self) -> Periods:
        if not (self.start and self.end):
            raise ValueError("a job with a `grid` needs `time.start` and `time.end`. Add them")
        return Periods.covering(self.start, self.end, self.step)


class LayoutChoice(Section):
    """The shapes of tasks and chunks, as [steps, rows, columns]. They never change a value."""

    task: Shape | None = None
    """What one task maps. Default: fitted to the sources' chunks."""
    chunk: Shape | None = None
    """The store's chunks, which must divide the task."""

    @model_validator(mode="after")
    def _chunks_fill_a_task(self) -> Self:
        if not (self.task and self.chunk):
            return self
        if any(task % chunk for task, chunk in zip(self.task, self.chunk, strict=True)):
            raise ValueError(
                f"task {list(self.task)} is not a multiple of chunk {list(self.chunk)}"
            )
        return self
