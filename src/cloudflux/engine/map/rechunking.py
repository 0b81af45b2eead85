"""Rechunking: a source whose chunks suit no task is harmonised once, into chunks that do."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from cloudflux import storage
from cloudflux.cluster.runner import Runner
from cloudflux.grid import Cells
from cloudflux.indexing import chunks_touched, split_by_chunk
from cloudflux.inputs import Source, Tally
from cloudflux.output import chunks, paths
from cloudflux.output.checkpoints import Checkpoints
from cloudflux.output.layout import Layout, Shape, Task
from cloudflux.output.versions import Version


@dataclass(frozen=True)
class RechunkedCopy:
    """A field that is read from a source's rechunked copy, all of whose chunks must be there."""

    folder: str
    chunk: Shape
    is_static: bool

    def read(
        self, cells: Cells, steps: range, tally: Tally, out: np.ndarray | None = None
    ) -> np.ndarray:
        out = np.empty((len(steps), *cells.shape), "float32") if out is None else out
        axes: list[range | np.ndarray] = [
            range(1) if self.is_static else steps,
            cells.rows,
            cells.columns,
        ]
        wanted = list(product(*map(split_by_chunk, axes, self.chunk)))
        urls = [self.url(tuple(part.number for part in parts)) for parts in wanted]
        contents = storage.read_many(urls)
        for url, data, (times, rows, columns) in zip(urls, contents, wanted, strict=True):
            values = chunks.decode(data, self.chunk, url)
            tally["staged_bytes"] += values.nbytes
            # One axis at a time, since rows and columns may both be arrays of indices.
            values = values[times.in_chunk][:, rows.in_chunk][:, :, columns.in_chunk]
            in_time = slice(None) if self.is_static else times.in_result
            out[in_time, rows.in_result, columns.in_result] = values
        return out

    def url(self, place: tuple[int, ...]) -> str:
        return storage.join(self.folder, paths.rechunked_chunk(place))

    def chunk_numbers(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """A number for each cell, equal for cells in the same chunk."""
        return rows // self.chunk[1] * 2**32 + columns // self.chunk[2]


def rechunk(
    sources: dict[str, Source],
    layout: Layout,
    workspace: Version,
    first_step: int,
    runner: Runner,
    tally: Tally,
) -> dict[str, RechunkedCopy]:
    """Make the copies that the layout asks for, of what mapping from `first_step` on will read."""
    copies = {}
    for number, (key, shape) in enumerate(layout.rechunked.items()):
        source, name = sources[key], paths.rechunking(number)
        is_static = source.timeline.kind == "static"
        chunk = (1 if is_static else min(shape[0], layout.task[0]), *layout.task[1:])
        copies[key] = RechunkedCopy(workspace.url(paths.WORK, name), chunk, is_static)
        steps = range(1) if is_static else range(first_step - source.lead, layout.whole[0])
        checkpoints = Checkpoints(workspace, name)
        finished = checkpoints.finished()
        tally.update(checkpoints.total_tally(finished))
        tasks = [task for task in _tasks(source, steps, shape) if task.name not in finished]
        work = partial(_rechunk_task, source, copies[key], checkpoints)
        for counts in runner.map(f"rechunk {source.key}", work, tasks):
            tally.update(counts)
    return copies


def _tasks(source: Source, steps: range, shape: Shape) -> list[Task]:
    """Steps before the job's first are negative. Time blocks are counted from step 0 even so."""
    length, tiles = shape[0], list(source.grid.tiles(shape[1:]))
    time_blocks = [
        range(max(number * length, steps.start), min((number + 1) * length, steps.stop))
        for number in chunks_touched(steps, length)
    ]
    return [Task(time_block, tile) for time_block in time_blocks for tile in tiles]


def _rechunk_task(
    source: Source, copy: RechunkedCopy, checkpoints: Checkpoints, task: Task
) -> Tally:
    tally = Tally()
    values = source.read(task.tile.cells, task.steps, tally)
    steps_before = task.steps.start % copy.chunk[0]  # in the first chunk, and never read
    if steps_before:
        padding = np.full((steps_before, *values.shape[1:]), np.nan, "float32")
        values = np.concatenate([padding, values])
    first_chunk = np.array(task.corner) // copy.chunk
    storage.write_many(
        {
            copy.url(tuple(first_chunk + place)): chunks.encode(part, copy.chunk, np.nan)
            for place, part in chunks.split(values, copy.chunk)
        }
    )
    checkpoints.write(task.name, {"tally": tally})
    return tally
