"""`verify`: every object of a version against the checksum recorded when it was written."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice

from cloudflux import storage
from cloudflux.engine import metadata, outputs
from cloudflux.engine.checksums import Expected
from cloudflux.engine.layout import Layout
from cloudflux.engine.mapping import tile_name
from cloudflux.engine.progress import tracked
from cloudflux.engine.running import FIT_RECORD, STORE_RECORD
from cloudflux.engine.store import STORE
from cloudflux.engine.versions import Damaged, Version, record_name
from cloudflux.formats.link import Link
from cloudflux.periods import Periods

Record = tuple[str, str]


@dataclass
class Findings:
    """Paths start at the version's folder."""

    version: Version
    faults: dict[str, str] = field(default_factory=dict)
    checked: set[str] = field(default_factory=set)
    bytes: int = 0


def verify(output: str, name: str | None = None, access: str | None = None) -> Findings:
    output = outputs.folder_of(output)
    version = Version(output, name) if name else outputs.published_version(output, access)
    folder, found = Link(version.folder, access), Findings(version)
    collection = outputs.read_collection(version.folder, access)
    for asset in collection.assets.values():
        path = asset["href"].removeprefix("./") + "/zarr.json" * ("zarr" in asset["type"])
        if not folder.child(path).info():
            found.faults[path] = "is missing"
    records, layout, steps = [FIT_RECORD], None, 0
    if dimensions := collection.content.get("cube:dimensions"):
        records.append(STORE_RECORD)
        begun = _content(found, folder, "run.json")
        stored = _content(found, folder, record_name(*STORE_RECORD))
        if begun and stored:
            layout, steps = Layout.from_json(begun["layout"]), _steps(dimensions["time"])
            records += _task_records(layout, steps, stored)
    for part in tracked("verify", _checked(version, folder, records), len(records)):
        found.faults |= part.faults
        found.checked |= part.checked
        found.bytes += part.bytes
    if layout and not found.faults and not storage.is_http(output):
        found.faults = dict.fromkeys(_strays(found, folder, layout, steps), "has no record")
    return found


def _steps(time: dict) -> int:
    first, last = time["extent"]
    return len(Periods.covering(first[:10], last[:10], metadata.step_of(time["step"])))


def _task_records(layout: Layout, steps: int, stored: dict) -> Iterator[Record]:
    yield from (("land", tile_name(tile)) for tile in layout.tiles)
    for tile in stored["tiles"]:
        yield from (("map", f"{start}.{tile}") for start in range(0, steps, layout.task[0]))
        if stored["has_summaries"]:
            yield "summary", tile


def _checked(version: Version, folder: Link, records: Iterable[Record]) -> Iterator[Findings]:
    waiting = iter(records)
    with ThreadPoolExecutor(storage.PARALLEL_REQUESTS) as pool:
        while batch := list(islice(waiting, 4 * storage.PARALLEL_REQUESTS)):
            yield from pool.map(lambda record: _check(version, folder, record), batch)


def _check(version: Version, folder: Link, record: Record) -> Findings:
    """An extension may replace an object after its record is read, so a fault must show twice."""
    for _ in range(2):
        found = Findings(version)
        expected = Expected.of(_content(found, folder, record_name(*record)))
        for key in expected.keys:
            path = key if record == FIT_RECORD else f"{STORE}/{key}"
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
