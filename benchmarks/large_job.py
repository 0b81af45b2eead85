"""A global 0.05 degree daily job for 1982-2019: `python benchmarks/large_job.py`.

It is planned from a generated catalog, a slice of it runs for real, and all of its tasks run empty.
The items all point at the same few generated files.
"""

import json
import sys
import time
from itertools import islice
from pathlib import Path
from typing import Any

import data
import numpy as np
import pandas as pd
import psutil
import rasterio
import yaml
from harness import DATA, HERE, measure, run_cloudflux, stages_text

from cloudflux import Job
from cloudflux.cluster.starting import start_runner
from cloudflux.engine.plan.planning import Plan, make_plan
from cloudflux.inputs import Tally
from cloudflux.output.layout import Layout, Shape, count_pieces

PRODUCTS, SIDE, SLICE_DAYS = 4, 3600, 64
DAYS = pd.date_range("1982-01-01", "2019-12-31").strftime("%Y-%m-%d")
# Assumed prices in US dollars: a spot vCPU for an hour, and a thousand reads or writes.
PER_CORE_HOUR, PER_THOUSAND_GETS, PER_THOUSAND_PUTS = 0.02, 0.0004, 0.005


def write_catalog(folder: Path) -> None:
    """Each product has a COG a day for each hemisphere."""
    for number in range(PRODUCTS):
        (own := folder / f"p{number}").mkdir(parents=True, exist_ok=True)
        packed = np.nan_to_num(
            data.field(number, 0.05, range(6, 7))["le"][0, ::-1] * 10, nan=32767
        ).astype("int16")
        links = []
        for half, west in enumerate((-180, 0)):
            corner = rasterio.Affine(0.05, 0, west, 0, -0.05, 90)
            profile = {
                "height": SIDE,
                "width": SIDE,
                "count": 1,
                "dtype": "int16",
                "nodata": 32767,
                "compress": "deflate",
            }
            with rasterio.open(
                own / f"{half}.tif",
                "w",
                "COG",
                **profile,
                crs="EPSG:4326",
                transform=corner,
                overviews="none",
            ) as image:
                image.write(packed[:, half * SIDE :][:, :SIDE], 1)
            asset = {"href": f"{half}.tif", "raster:bands": [{"scale": 0.1, "unit": "W m-2"}]}
            place = {"proj:epsg": 4326, "proj:shape": [SIDE, SIDE], "proj:transform": corner[:6]}
            for day in DAYS:
                dates = {
                    "datetime": None,
                    "start_datetime": f"{day}T00:00:00Z",
                    "end_datetime": f"{day}T23:59:59Z",
                }
                item = {
                    "type": "Feature",
                    "id": f"{day}-{half}",
                    "bbox": [west, -90, west + 180, 90],
                }
                (own / f"{day}-{half}.json").write_text(
                    json.dumps(item | {"properties": dates | place, "assets": {"data": asset}})
                )
                links.append({"rel": "item", "href": f"./{day}-{half}.json"})
        (own / "collection.json").write_text(
            json.dumps({"type": "Collection", "id": f"p{number}", "links": links})
        )


def job(end: str) -> dict[str, Any]:
    catalog = data.made("large-catalog", write_catalog)
    towers = pd.read_csv(data.towers(12)).query("time == '1981-07'").drop(columns="time")
    towers.merge(pd.DataFrame({"time": DAYS[:SLICE_DAYS]}), how="cross").to_csv(
        DATA / "daily-towers.csv", index=False
    )
    return {
        "id": "generated",
        "variable": "le",
        "grid": {"resolution": 0.05},
        "time": {"start": DAYS[0], "end": end, "step": "day"},
        "products": {
            f"p{number}": {"catalog": f"{catalog}/p{number}"} for number in range(PRODUCTS)
        },
        "towers": {"files": str(DATA / "daily-towers.csv"), "closure": "none"},
        "method": "dolce",
        "output": str(DATA / "ours"),
    }


def stream(plan: Plan, total: int) -> float:
    """The seconds that the driver and scheduler need for so many tasks, if they are empty."""
    layout, sizes = plan.layout, []
    with start_runner(plan.job.cluster) as runner:
        runner.share(plan.sources)
        started = time.perf_counter()
        tasks = islice(layout.tasks(layout.tiles), total)
        for done, _ in enumerate(runner.map("empty", id, tasks, total)):
            if done % (total // 10) == 0:
                sizes.append(psutil.Process().memory_info().rss / 1e6)
        seconds = time.perf_counter() - started
    print(
        f"{total:,} empty tasks in {seconds:.0f} s; the driver's MB by tenths:", *map(round, sizes)
    )
    return seconds


def input_requests(shape: Shape) -> int:
    """A loopback server counts those of rechunking one product for one day."""
    sys.path.append(str(HERE.parent / "tests"))
    from generated import source
    from servers import WebServer

    with WebServer(DATA / "large-catalog/p0") as server:
        halves = [f"{server.url}/{half}.tif" for half in (0, 1)]
        opened = source(halves, role="x", resolution=0.05, end="2004-01")
        server.requests.clear()
        for tile in opened.grid.tiles(shape[1:]):
            opened.read(tile.cells, range(1), Tally())
    return len(server.requests)


def requests(layout: Layout, shape: Shape) -> tuple[float, float]:
    """Reads and writes, as if every tile had land."""
    copies = PRODUCTS * count_pieces(
        layout.whole, (min(shape[0], layout.task[0]), *layout.task[1:])
    )
    # A map task reads its land and looks for its record. It writes five layers and a record, and
    # sums and two summaries that are read again.
    reads = input_requests(shape) * PRODUCTS * len(DAYS) + copies + 5 * len(layout)
    return reads, copies + PRODUCTS * count_pieces(layout.whole, shape) + 9 * len(layout)


def project(plan: Plan, planning: float, stages: dict[str, float]) -> None:
    """A stage lasts as long as its work on the workers, or its tasks on the driver."""
    layout, (shape,) = plan.layout, set(plan.layout.rechunked.values())
    work = {
        name: each * psutil.cpu_count() * len(DAYS) / SLICE_DAYS for name, each in stages.items()
    }
    rechunking, blocks = count_pieces(layout.whole, shape), len(layout.time_blocks)
    tasks = {"prepare": PRODUCTS * rechunking, "map": len(layout), "report": blocks}
    feeding = {"prepare": PRODUCTS * stream(plan, rechunking), "map": stream(plan, len(layout))}
    for name, seconds in feeding.items():
        each, fed = work[name] / tasks[name], work[name] / seconds
        print(f"{name}: {tasks[name]:,} tasks of {each:.2f} s; the driver feeds {fed:.0f} workers")
    reads, writes = requests(layout, shape)
    fees = (reads * PER_THOUSAND_GETS + writes * PER_THOUSAND_PUTS) / 1000
    print(
        f"projection: {sum(map(work.get, tasks)) / 3600:.1f} core-hours, {reads / 1e6:.1f} million "
        f"reads and {writes / 1e6:.2f} million writes, for ${fees:.2f}"
    )
    for workers in (100, 1000):
        busy = (
            max(work[name] / min(workers, n), feeding.get(name, 0)) for name, n in tasks.items()
        )
        hours = (planning + sum(busy)) / 3600
        print(
            f"  {workers} workers: {hours * 60:.1f} minutes, ${hours * workers * PER_CORE_HOUR:.2f}"
        )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    (path := DATA / "large.yaml").write_text(yaml.safe_dump(job(DAYS[-1])))
    planning = measure("-m", "cloudflux", "plan", path)
    print(f"{planning.out}\nplan of {PRODUCTS * 2 * len(DAYS):,} items: {planning}")
    plan = make_plan(Job.load(path))
    part = job(DAYS[SLICE_DAYS - 1]) | {"layout": {"task": list(plan.layout.task)}}
    cost, stages = run_cloudflux(part)
    print(f"{SLICE_DAYS} days: {cost} ({stages_text(stages)}); a worker {cost.worker / 1e9:.2f} GB")
    project(plan, planning.wall, stages)
