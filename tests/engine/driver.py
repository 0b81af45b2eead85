"""The command line as a process that stalls at chosen writes, so that a test can signal it there.

    python driver.py FOLDER PATTERN ARGUMENTS...

The first process, driver or worker, to write a URL that matches PATTERN puts its id in
FOLDER/stalled and sleeps. Every write is listed in FOLDER/writes.
"""

import os
import re
import sys
import time
from pathlib import Path

from cloudflux import storage
from cloudflux.storage import files

write_bytes = storage.write_bytes


def stalling(url, data):
    folder = Path(os.environ["STALL_FOLDER"])
    if re.search(os.environ["STALL_PATTERN"], url):
        try:
            (folder / "stalled").symlink_to(str(os.getpid()))
        except FileExistsError:
            pass
        else:
            for _ in range(600):
                time.sleep(0.1)
    write_bytes(url, data)
    with (folder / "writes").open("a") as writes:
        writes.write(url + "\n")


def dask_setup(worker):
    storage.write_bytes = files.write_bytes = stalling


if __name__ == "__main__":
    import types

    from cloudflux.cli import main

    os.environ["STALL_FOLDER"], os.environ["STALL_PATTERN"] = sys.argv[1:3]
    os.environ["DASK_DISTRIBUTED__WORKER__PRELOAD"] = repr([__file__])
    report = sys.modules["cloudflux.report"] = types.ModuleType("report")
    report.write_report = lambda plan, model, runner: None
    storage.write_bytes = files.write_bytes = stalling
    main(sys.argv[3:])
