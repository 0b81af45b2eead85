"""Progress as log lines."""

from clocks import FakeClock

from cloudflux.cluster.progress import with_progress


def test_a_long_stage_says_now_and_then_how_long_is_left(caplog):
    clock = FakeClock()
    caplog.set_level("INFO", "cloudflux")
    four_seconds_each = (clock.sleep(4) for _ in range(7))
    assert len(list(with_progress("map", four_seconds_each, 7, clock))) == 7
    assert caplog.messages == [
        "map: 3 of 7 tasks, about 0:00:16 left",
        "map: 6 of 7 tasks, about 0:00:04 left",
        "map: 7 tasks in 28.0 s",
    ]
