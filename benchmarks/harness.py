"""Running one side of a benchmark in a process of its own, and printing a row for it."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import yaml

HERE = Path(__file__).parent
DATA = Path(
    os.environ.get("CLOUDFLUX_BENCH_DATA") or Path(tempfile.gettempdir()) / "cloudflux-bench"
)


@dataclass(frozen=True)
class Cost:
    """Of a process and all that it starts. `own` is its peak alone, and `worker` any other's.

    `server` is the CPU time, meanwhile, of any server that the benchmark started.
    """

    wall: float
    cpu: float
    memory: float
    own: float
    worker: float
    server: float
    out: str

    def __str__(self) -> str:
        text = f"{self.wall:6.1f} s wall {self.cpu:6.1f} s CPU {self.memory / 1e9:5.2f} GB"
        return text + (f", server {self.server:.1f} s CPU" if self.server else "")


def _servers_cpu() -> float:
    return sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children())


def measure(*command: object) -> Cost:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        before = _servers_cpu()
        started, memory, own, worker = time.perf_counter(), 0, 0, 0
        child = psutil.Popen([sys.executable, *map(str, command)], stdout=out, stderr=err)
        family, looks = [child], 0
        while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
            with contextlib.suppress(psutil.Error):
                family = [child, *child.children(recursive=True)] if looks % 20 == 0 else family
                sizes = [each.memory_info().rss for each in family]
                memory, own = max(memory, sum(sizes)), max(own, sizes[0])
                worker = max([worker, *sizes[1:]])
            looks += 1
            time.sleep(0.02)
        wall = time.perf_counter() - started
        out.seek(0)
        err.seek(0)
        if ended[1]:
            raise subprocess.SubprocessError(err.read())
        cpu = ended[2].ru_utime + ended[2].ru_stime
        return Cost(wall, cpu, memory, own, worker, _servers_cpu() - before, out.read())


def run_cloudflux(job: dict[str, Any]) -> tuple[Cost, dict[str, float]]:
    """A whole `cloudflux run` into an empty output, and the seconds of each of its stages."""
    from cloudflux import storage

    storage.remove(job["output"])
    (path := DATA / "job.yaml").write_text(yaml.safe_dump(job, sort_keys=False))
    cost = measure("-m", "cloudflux", "run", path)
    (version,) = storage.names_in(f"{job['output']}/versions")
    record = json.loads(storage.read_bytes(f"{job['output']}/versions/{version}/record.json"))
    return cost, {name: stage["seconds"] for name, stage in record["stages"].items()}


def stages_text(stages: dict[str, float]) -> str:
    return ", ".join(f"{name} {seconds:.1f}" for name, seconds in stages.items())
