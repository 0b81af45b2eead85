"""`verify`: every object of a version against the checksum recorded when it was written."""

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


@dataclass
class Findings:
    """Paths start at the version's folder."""

    version: Version
    faults: dict[str, str] = field(default_factory=dict)
    checked: set[str] = field(default_factory=set)
    bytes: int = 0


def verify(output: str, name: str | None = None, access: str | None = None) -> Findings:
    output = folder_of(output)
    version = Version(output, name) if name else published_version(output, access)
    folder, found = Link(version.folder, access), Findings(version)
    collection = read_collection(version.folder, access)
    for asset in collection.assets.values():
        path = asset["href"].removeprefix("./")
        if "zarr" in asset["type"]:
            path += f"/{paths.ZARR_METADATA}"
        if not folder.child(path).info():
            found.faults[path] = "is missing"
    checkpoints, layout, steps = [paths.FIT_CHECKPOINT], None, 0
    if dimensions := collection.content.get("cube:dimensions"):
        checkpoints.append(paths.STORE_CHECKPOINT)
        begun = _content(found, folder, paths.RUN_SETTINGS)
        stored = _content(found, folder, paths.checkpoint(*paths.STORE_CHECKPOINT))
        if begun and stored:
            layout, steps = Layout.from_json(begun["layout"]), _steps(dimensions["time"])
            checkpoints += _task_checkpoints(layout, steps, stored)
    for part in with_progress("verify", _checked(version, folder, checkpoints), len(checkpoints)):
        found.faults |= part.faults
        found.checked |= part.checked
        found.bytes += part.bytes
    if layout and not found.faults and not storage.is_http(output):
        found.faults = dict.fromkeys(_strays(found, folder, layout, steps), "has no checkpoint")
    return found


def _steps(time: dict) -> int:
    first, last = time["extent"]
    step = next(step for step, duration in ISO_DURATIONS.items() if duration == time["step"])
    return len(Periods.covering(first[:10], last[:10], step))


def _task_checkpoints(layout: Layout, steps: int, stored: dict) -> Iterator[CheckpointKey]:
    yield from ((paths.LAND_TASKS, tile.name) for tile in layout.tiles)
    for tile in stored["tiles"]:
        yield from (
            (paths.MAP_TASKS, f"{start}.{tile}") for start in range(0, steps, layout.task[0])
        )
        if stored["has_summaries"]:
            yield paths.STATIC_LAYER_TASKS, tile


def _checked(
    version: Version, folder: Link, checkpoints: Iterable[CheckpointKey]
) -> Iterator[Findings]:
    waiting = iter(checkpoints)
    with ThreadPoolExecutor(storage.PARALLEL_REQUESTS) as pool:
        while batch := list(islice(waiting, 4 * storage.PARALLEL_REQUESTS)):
            yield from pool.map(lambda checkpoint: _check(version, folder, checkpoint), batch)


def _check(version: Version, folder: Link, checkpoint: CheckpointKey) -> Findings:
    """A fault must show twice, since an extension may replace an object as it is checked."""
    for _ in range(2):
        found = Findings(version)
        expected = Expected.from_checkpoint(_content(found, folder, paths.checkpoint(*checkpoint)))
        for key in expected.keys:
            path = key if checkpoint == paths.FIT_CHECKPOINT else f"{STORE}/{key}"
            data = folder.child(path).fetch()
            found.checked.add(path)
            found.bytes += len(data or b"")
            if fault := expected.fault(key, data):
                found.faults[path] = fault
        if not found.faults:
            break
    return found


def _content(found: Findings, folder: Link, path: str) -> dict | None:
    if (data := folder.child(path).fetch()) is None:
        found.faults[path] = "is missing"
        return None
    try:
        return found.version.parse(path, data)
    except Damaged:
        found.faults[path] = "is damaged"
        return None


def _strays(found: Findings, folder: Link, layout: Layout, steps: int) -> Iterator[str]:
    """A chunk where none was written would show as data. Those past the last step cannot."""
    length = (layout.task if layout.sharded else layout.chunk)[0]
    for key in storage.sizes_under(folder.child(STORE).url, **folder.options()):
        place = key.partition("/c/")[2].split("/")
        if f"{STORE}/{key}" in found.checked or not all(map(str.isdecimal, place)):
            continue
        if len(place) < 3 or int(place[0]) * length < steps:
            yield f"{STORE}/{key}"
