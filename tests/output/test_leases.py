"""One writer to a version at a time."""

import json
import time

import pytest
from clocks import FakeClock
from faults import at_once

import cloudflux
from cloudflux import storage
from cloudflux.output import leases
from cloudflux.output.versions import Version


def test_a_lease_has_one_holder_at_a_time(place):
    inside, seen = set(), []

    def hold(number):
        with leases.held(Version(place, "v")):
            inside.add(number)
            time.sleep(0.03)
            seen.append(len(inside))
            inside.remove(number)

    at_once(hold, range(5))
    assert seen == [1] * 5


def give_to_another_machine(lease, renewed):
    holder = {"token": "theirs", "machine": "another", "process": 1, "renewed": renewed}
    storage.write_bytes(lease.url, json.dumps(holder).encode())


def test_a_lease_that_is_renewed_outlasts_the_time_in_which_one_lapses(tmp_path):
    version, clock = Version(str(tmp_path), "v"), FakeClock()
    lapses_at = clock.time() + leases.LAPSE_SECONDS
    with leases.held(version, clock=clock):
        while clock.time() <= lapses_at:
            clock.wake_the_waiter()
        assert leases.is_held(version, clock)
    assert not leases.is_held(version, clock)


@pytest.mark.parametrize("their_clock_is_ahead_by", [0, 1e6])
def test_another_machines_lease_is_taken_over_once_it_lapses(tmp_path, their_clock_is_ahead_by):
    version, clock = Version(str(tmp_path), "v"), FakeClock()
    theirs = leases.Lease(version, 1)
    give_to_another_machine(theirs, clock.time() + their_clock_is_ahead_by)
    with pytest.raises(leases.Busy), leases.held(version, wait=False, clock=clock):
        pass
    with leases.held(version, clock=clock), pytest.raises(cloudflux.RunError, match="took over"):
        theirs.check()
    assert sum(clock.slept) == pytest.approx(leases.LAPSE_SECONDS, abs=1)
