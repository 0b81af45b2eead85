"""Conditional writes, on disk and on a real S3 server."""

import time

from faults import at_once

from cloudflux import storage
from cloudflux.storage import conditional


def test_one_of_several_creators_wins_and_all_learn_which(place):
    found = at_once(lambda n: conditional.create(f"{place}/x", bytes([n])), range(8))
    assert set(found) == {storage.read_bytes(f"{place}/x")}


def test_no_update_is_lost(place):
    def add(number):
        return conditional.update(
            f"{place}/x", lambda old: time.sleep(0.01) or (old or b"") + bytes([number])
        )

    at_once(add, range(6))
    assert sorted(storage.read_bytes(f"{place}/x")) == list(range(6))
