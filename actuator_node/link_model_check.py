"""Noticing that a link is worse than the model that the gains were designed for. No I/O."""

import math
from dataclasses import dataclass

import numpy as np

from runtime.model.arrays import spectral_radius
from runtime.model.channel import MarkovChannel

_FALSE_ALARM = 1e-7  # per window and test
_WINDOWS = (120, 1200)
_DEPTHS = (1, 3)  # every drop; and only drops deep in a burst
_OUTAGE = 8  # drops in a row, at least, before one burst is put down to the equipment
_MAX_OUTAGES = 2  # any more are held against the channel model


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


class LinkModelCheck:
    """Tests a link's losses against its channel model, and gives each kind of warning once.

    Give it the outcome of each command, or of each sample on a link of its own.
    """

    def __init__(self, channel: MarkovChannel, *, of_samples: bool = False) -> None:
        self._loss_rate, self._of_samples = channel.loss_rate, of_samples
        self._packets = "samples" if of_samples else "commands"
        self._ticks = self._burst = self._outages = 0
        self._in_outage = False
        self._tests = [
            _Test(size, depth, unlikely_count(channel, size, depth)) for size in _WINDOWS for depth in _DEPTHS
        ]

    def add(self, arrived: bool) -> str | None:
        """Take one packet's outcome, and return a warning if there is one."""
        self._burst = 0 if arrived else self._burst + 1
        self._in_outage &= not arrived
        if self._in_outage:
            return None
        self._ticks += 1
        return self._misfit(self._ticks - 1, self._burst)

    def _outage(self, burst: int) -> str | None:
        """Put a long burst down to an outage, such as a dead radio, and do not hold it against the model."""
        self._in_outage, self._outages = True, self._outages + 1
        for test in self._tests:
            test.count -= test.share_of(burst)
        if self._outages > 1:
            return None
        radios = "" if self._of_samples else "that the link is up, "
        return (
            f"{burst} {self._packets} in a row were lost, which looks more like an outage than like fading. "
            f"Check {radios}that every node runs, and that nothing blocks the path."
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
                    seen = f"{test.count} of the last {tick % test.window + 1} {self._packets} were lost"
                    versus = (
                        f"where it expects {self._loss_rate:.1%}" if test.depth == 1 else "deep in bursts"
                    )
                    return (
                        f"the link no longer fits the channel model that the gains were designed for: {seen}, "
                        f"{versus}. Fit a new one with `fadeloop channel fit{' --sensor' if self._of_samples else ''}` "
                        "on this run's folder."
                    )
        return None
