"""Keep what the installed release stores: `python tests/releases/make.py`, once for each release.

The archive holds generated inputs, a finished output, and a run that died while mapping. Every
path is in fsspec's memory, so that the versions have the same names on any machine.
"""

import contextlib
import json
import sys
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

import fsspec

import cloudflux
from cloudflux.engine import mapping

ROOT = "/release"


def store_runs(memory):
    from generated import cube, merge_job, months, save

    with tempfile.TemporaryDirectory() as folder:
        job = merge_job(Path(folder), steps=12, resolution=30, sites=12)
        # Without this, the outputs would hold the real land mask, which is not ours.
        land = cube(
            lambda _, lat, lon: (lon != -45) * 0.75, resolution=30, time=months(1), units="1"
        )
        job["land"] = {
            "files": save(land.rename(le="land").isel(time=0, drop=True), f"{folder}/land.nc")
        }
        memory.put(f"{folder}/", ROOT, recursive=True)
        text = json.dumps(job | {"layout": {"task": [6, 3, 6]}}).replace(folder, f"memory://{ROOT}")
    memory.pipe_file(f"{ROOT}/job.json", text.encode())
    cloudflux.run(json.loads(text), output=f"memory://{ROOT}/finished")
    real, done = mapping._map_task, []

    def dying(*arguments):
        if len(done) == 3:
            raise InterruptedError
        done.append(real(*arguments))
        return done[-1]

    with mock.patch.object(mapping, "_map_task", dying), contextlib.suppress(InterruptedError):
        cloudflux.run(json.loads(text), output=f"memory://{ROOT}/unfinished")


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    store_runs(memory := fsspec.filesystem("memory"))
    path = Path(__file__).with_name(f"{cloudflux.__version__}.zip")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in memory.find(ROOT):
            if "/leases/" not in name:  # they name the machine
                archive.writestr(name.removeprefix("/"), memory.cat_file(name))
