"""Which errors are retried, and how long the pauses are."""

import pytest
from clocks import FakeClock

from cloudflux import InputError, RunError
from cloudflux.storage.retries import RETRY_PAUSES, with_retries

URL = "https://example.invalid/a.nc"  # never asked: the actions below only raise


def failing(*errors):
    """An action that raises these in turn, and then succeeds."""
    waiting = list(errors)

    def action():
        if waiting:
            raise waiting.pop(0)
        return "done"

    return action


def test_a_transient_error_is_retried_after_growing_pauses():
    clock = FakeClock()
    assert with_retries(URL, failing(*[ConnectionResetError()] * 4), clock=clock) == "done"
    assert clock.slept == pytest.approx(RETRY_PAUSES[:4], rel=0.3)


def test_an_error_that_lasts_is_given_up_on():
    clock = FakeClock()
    with pytest.raises(RunError, match=r"a\.nc: .*Run again to resume"):
        with_retries(URL, failing(*[ConnectionResetError()] * 20), clock=clock)
    assert len(clock.slept) == len(RETRY_PAUSES)


def test_a_missing_file_is_not_retried():
    clock = FakeClock()
    with pytest.raises(InputError, match="does not exist"):
        with_retries(URL, failing(FileNotFoundError()), clock=clock)
    assert not clock.slept
