"""The run log: the time and the counts of each stage, over every attempt at a version."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from cloudflux.clock import Clock
from cloudflux.errors import InputError, RunError
from cloudflux.output import paths
from cloudflux.output.leases import Lease


class RunLog:
    """One attempt's entry in a version's run log, saved after each stage.

    Seconds add up over attempts. A stage's counts are complete, whichever attempt did a task.
    """

    def __init__(self, lease: Lease, command: str, planning_seconds: float, clock: Clock) -> None:
        self._lease, self._clock = lease, clock
        earlier = lease.version.json_if_there(paths.RUN_LOG) or {}
        self._seconds = {"plan": round(planning_seconds, 3)}
        attempt = {"command": command, "started": clock.timestamp(), "seconds": self._seconds}
        self._attempts: list[dict[str, Any]] = [*earlier.get("attempts", ()), attempt]
        self._tallies = {name: stage["tally"] for name, stage in earlier.get("stages", {}).items()}
        self.tally = Counter[str]()  # of the stages that this attempt has finished

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[Counter[str]]:
        """Time a stage. It adds its counts to the tally that this yields."""
        started, tally = self._clock.monotonic(), Counter[str]()
        try:
            yield tally
        except BaseException:
            self._seconds[name] = round(self._clock.monotonic() - started, 3)
            with contextlib.suppress(InputError, RunError):  # the first error is the one to show
                self._save()
            raise
        self._seconds[name] = round(self._clock.monotonic() - started, 3)
        self._tallies[name] = +tally  # without the counts of zero
        self.tally += tally
        self._save()

    def _save(self) -> None:
        stages: dict[str, dict[str, Any]] = {}
        for attempt in self._attempts:
            for name, seconds in attempt["seconds"].items():
                stage = stages.setdefault(
                    name, {"seconds": 0, "tally": self._tallies.get(name, {})}
                )
                stage["seconds"] = round(stage["seconds"] + seconds, 3)
        total = sum((Counter(stage["tally"]) for stage in stages.values()), Counter[str]())
        self._lease.check()
        self._lease.version.write_json(
            paths.RUN_LOG, {"tally": total, "stages": stages, "attempts": self._attempts}
        )
