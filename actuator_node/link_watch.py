"""Noticing that the link is worse than the model that the gains were designed for. No I/O."""

import math
from dataclasses import dataclass

import numpy as np

from runtime.host.realtime import priority_remedy
from runtime.model.arrays import spectral_radius
from runtime.model.channel import MarkovChannel
from runtime.recording.rows import Row

_FALSE_ALARM = 1e-7  # per window and test
_LATE_SHARE, _LATE_MEMORY = 0.15, 50
_FIRST_LATE_SHARE = 0.045  # three late commands close together; enough to name a remedy that costs nothing
_SKIPPED_SHARE = 0.1  # over the same memory: a tenth of the ticks, or one stall of six
_WINDOWS = (120, 1200)
_DEPTHS = (1, 3)  # every drop; and only drops deep in a burst
_OUTAGE = 8  # drops in a row, at least, before one burst is put down to the equipment
_MAX_OUTAGES = 2  # more than these are a habit of the channel


@dataclass
class _Test:
    window: int
    depth: int
    limit: float
    count: int = 0

    def share_of(self, burst: int) -> int:
        """How much of the count is due to the burst that is still going on."""
        return min(self.count, max(burst - self.depth + 1, 0))


def unlikely_count(channel: MarkovChannel, window: int, depth: int) -> float:
    """A count of drops, each at least the `depth`-th in a row, that the model all but rules out (Chernoff's bound)."""
    resets = np.zeros((depth, depth))
    resets[:, 0] = 1
    counted = np.zeros((depth, depth))
    counted[-1, -1] = 1
    plain = np.kron(resets, channel.delivery_matrix) + np.kron(np.eye(depth, k=1), channel.drop_matrix)
    start, limits = np.kron(np.eye(depth)[-1], channel.stationary), []
    for tilt in np.geomspace(0.01, 6, 14):
        step = plain + math.exp(tilt) * np.kron(counted, channel.drop_matrix)
        radius = spectral_radius(step)
        growth = math.log(max((start @ np.linalg.matrix_power(step / radius, window)).sum(), 1e-300))
        limits.append((growth + window * math.log(radius) - math.log(_FALSE_ALARM)) / tilt)
    return float(min(limits))


class LinkWatch:
    """Give it each row; it returns a warning when there is one."""

    def __init__(self, channel: MarkovChannel, *, round_trip: bool = False) -> None:
        self._loss_rate, self._round_trip = channel.loss_rate, round_trip
        self._ticks = self._burst = self._outages = 0
        self._in_outage = False
        self._lateness, self._told_late = 0.0, False
        self._skipping, self._told_skipping = 0.0, False
        self._tests = [
            _Test(size, depth, unlikely_count(channel, size, depth)) for size in _WINDOWS for depth in _DEPTHS
        ]

    def add(self, row: Row) -> str | None:
        """Each kind of warning comes once. Lateness and a stall say nothing of the channel.

        Nor does a law's silence, except on a round trip: there it shows that the sample arrived.
        """
        if row.delta is None:
            return None
        self._skipping += ((row.skipped or 0) - self._skipping) / _LATE_MEMORY
        if row.skipped:
            return self._too_many_skipped()
        if row.sent == 0 and not self._round_trip:
            return None
        self._lateness += ((row.late or 0) - self._lateness) / _LATE_MEMORY
        if row.late:
            return self._too_late()
        self._burst = 0 if row.delta or row.sent == 0 else self._burst + 1
        self._in_outage &= self._burst > 0
        if self._in_outage:
            return None
        self._ticks += 1
        return self._misfit(self._ticks - 1, self._burst)

    def _too_many_skipped(self) -> str | None:
        if self._skipping < _SKIPPED_SHARE or self._told_skipping:
            return None
        self._told_skipping = True
        remedy = priority_remedy() or "If the computer is busy, close other programs."
        return (
            "the actuator is skipping ticks, and holds its last input through each. "
            f"{remedy} If it goes on, lower rate_hz, or make the driver faster."
        )

    def _too_late(self) -> str | None:
        remedy = priority_remedy()
        if self._lateness < (_FIRST_LATE_SHARE if remedy else _LATE_SHARE) or self._told_late:
            return None
        self._told_late = True
        advice = "Check that every node runs; raise lead or control.delay_ticks, or lower rate_hz."
        if remedy:
            return f"commands are starting to miss their deadline. {remedy} If it goes on: {advice}"
        return f"many commands miss their deadline. {advice}"

    def _outage(self, burst: int) -> str | None:
        """One unbroken silence is what a dead radio looks like, so it is not held against the model."""
        self._in_outage, self._outages = True, self._outages + 1
        for test in self._tests:
            test.count -= test.share_of(burst)
        if self._outages > 1:
            return None
        return (
            f"{burst} commands in a row were lost, which looks more like an outage than like fading. "
            "Check that the radios answer, that every node runs, and that nothing blocks the path."
        )

    def _misfit(self, tick: int, burst: int) -> str | None:
        for test in self._tests:
            if tick % test.window == 0:
                test.count = 0
            if burst >= test.depth:
                test.count += 1
                if test.count > test.limit:
                    alone = burst >= _OUTAGE and 2 * test.share_of(burst) > test.count
                    if alone and self._outages < _MAX_OUTAGES:
                        return self._outage(burst)
                    self._tests = []
                    seen = f"{test.count} of the last {tick % test.window + 1} commands were lost"
                    versus = (
                        f"where it expects {self._loss_rate:.1%}" if test.depth == 1 else "deep in bursts"
                    )
                    return (
                        f"the link no longer fits the channel model that the gains were designed for: {seen}, "
                        f"{versus}. Fit a new one with `fadeloop channel fit` on this run's folder."
                    )
        return None
