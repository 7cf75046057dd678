import time

import pytest

from runtime.host.clock import RealClock


def test_only_time_that_our_own_clock_missed_is_sleep(monkeypatch):
    real, slept = time.clock_gettime, [0.0]
    monkeypatch.setattr(
        time, "clock_gettime", lambda which: real(which) + slept[0] * (which == time.CLOCK_BOOTTIME)
    )
    clock = RealClock()
    time.sleep(0.05)
    assert clock.slept() == 0
    slept[0] = 3600
    assert clock.slept() == pytest.approx(3600, rel=0.01) and clock.now() < 3000 and clock.slept() == 0
