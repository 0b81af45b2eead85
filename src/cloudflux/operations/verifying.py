"""`verify`: checking every object of a version against the checksum in its checkpoint."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice

from cloudflux import storage
from cloudflux.cluster.progress import with_progress
from cloudflux.output import paths
from cloudflux.output.checksums import Expected
from cloudflux.output.collection import folder_of, published_version, read_collection
from cloudflux.output.layout import Layout
from cloudflux.output.paths import STORE
from cloudflux.output.versions import Damaged, Version
from cloudflux.periods import ISO_DURATIONS, Periods
from cloudflux.storage.link import Link

CheckpointKey = tuple[str, str]  # its kind and its name

# A fault must show twice, since an extension may replace an object while it is being checked.
_ATTEMPTS = 2
_BATCH_SIZE = 4 * storage.PARALLEL_REQUESTS  # checkpoints


@dataclass
class Findings:
    """What the check of a version found. Paths are relative to the version's folder."""

    version: Version
    faults: dict[str, str] = field(default_factory=dict)  # by path, what is wrong with it
    checked: set[str] = field(default_factory=set)  # the paths that a checkpoint lists
    bytes_checked: int = 0

    def add(self, other: "Findings") -> None:
        self.faults |= other.faults
        self.checked |= other.checked
        self.bytes_checked += other.bytes_checked


def verify(output: str, name: str | None = None, access: str | None = None) -> Findings:
    """Check the named version of an output, or else the published one."""
    output = folder_of(output)
    version = Version(output, name) if name else published_version(output, access)
    folder = Link(version.folder, access)
    findings = Findings(version)
    collection = read_collection(version.folder, access)
    for path in _missing_assets(collection.assets.values(), folder):
        findings.faults[path] = "is missing"

    checkpoints = [paths.FIT_CHECKPOINT]
    layout = None
    step_count = 0
    dimensions = collection.content.get("cube:dimensions")
    if dimensions:  # the job has a grid
        checkpoints.append(paths.STORE_CHECKPOINT)
        settings = _read_json(findings, folder, paths.RUN_SETTINGS)
        store_checkpoint = _read_json(findings, folder, paths.checkpoint(*paths.STORE_CHECKPOINT))
        if settings and store_checkpoint:
            layout = Layout.from_json(settings["layout"])
            step_count = _count_steps(dimensions["time"])
            checkpoints += _task_checkpoints(layout, step_count, store_checkpoint)

    parts = _check_in_parallel(version, folder, checkpoints)
    for part in with_progress("verify", parts, len(checkpoints)):
        findings.add(part)
    if layout and not findings.faults and not storage.is_http(output):  # HTTP cannot be listed
        for path in _stray_chunks(findings.checked, folder, layout, step_count):
            findings.faults[path] = "has no checkpoint"
    return findings


def _missing_assets(assets: Iterable[dict], folder: Link) -> Iterator[str]:
    for asset in assets:
        path = asset["href"].removeprefix("./")
        if "zarr" in asset["type"]:
            path += f"/{paths.ZARR_METADATA}"
        if not folder.child(path).info():
            yield path


def _count_steps(time_dimension: dict) -> int:
    first_day, last_day = (timestamp[:10] for timestamp in time_dimension["extent"])
    step = next(
        step for step, duration in ISO_DURATIONS.items() if duration == time_dimension["step"]
    )
    return len(Periods.covering(first_day, last_day, step))


def _task_checkpoints(
    layout: Layout, step_count: int, store_checkpoint: dict
) -> Iterator[CheckpointKey]:
    """The checkpoints that the tasks of a finished run have written."""
    for tile in layout.tiles:
        yield paths.LAND_TASKS, tile.name
    for tile_name in store_checkpoint["tiles"]:
        for first_step in range(0, step_count, layout.task[0]):
            yield paths.MAP_TASKS, f"{first_step}.{tile_name}"
        if store_checkpoint["has_summaries"]:  # the stored key for having static layers
            yield paths.STATIC_LAYER_TASKS, tile_name


def _check_in_parallel(
    version: Version, folder: Link, checkpoints: Iterable[CheckpointKey]
) -> Iterator[Findings]:
    waiting = iter(checkpoints)
    with ThreadPoolExecutor(storage.PARALLEL_REQUESTS) as pool:
        while batch := list(islice(waiting, _BATCH_SIZE)):
            yield from pool.map(lambda checkpoint: _check(version, folder, checkpoint), batch)


def _check(version: Version, folder: Link, checkpoint: CheckpointKey) -> Findings:
    """Check the objects that one checkpoint lists."""
    for _ in range(_ATTEMPTS):
        findings = Findings(version)
        content = _read_json(findings, folder, paths.checkpoint(*checkpoint))
        expected = Expected.from_checkpoint(content)
        for key in expected.keys:
            path = key if checkpoint == paths.FIT_CHECKPOINT else f"{STORE}/{key}"
            data = folder.child(path).fetch()
            findings.checked.add(path)
            findings.bytes_checked += len(data or b"")
            fault = expected.fault(key, data)
            if fault:
                findings.faults[path] = fault
        if not findings.faults:
            break
    return findings


def _read_json(findings: Findings, folder: Link, path: str) -> dict | None:
    """A file's content. If it is missing or damaged, that is added to the findings instead."""
    data = folder.child(path).fetch()
    if data is None:
        findings.faults[path] = "is missing"
        return None
    try:
        return findings.version.parse(path, data)
    except Damaged:
        findings.faults[path] = "is damaged"
        return None


def _stray_chunks(
    checked: set[str], folder: Link, layout: Layout, step_count: int
) -> Iterator[str]:
    """The chunks that no checkpoint lists, but that a reader would take for data.

    Chunks after the last step are left out, because no reader sees them.
    """
    steps_per_object = layout.task[0] if layout.sharded else layout.chunk[0]
    for key in storage.sizes_under(folder.child(STORE).url, **folder.options()):
        path = f"{STORE}/{key}"
        indices = key.partition("/c/")[2].split("/")
        is_chunk = all(index.isdecimal() for index in indices)
        if path in checked or not is_chunk:
            continue
        has_time_axis = len(indices) >= 3
        if not has_time_axis or int(indices[0]) * steps_per_object < step_count:
            yield path
