"""Handles frames that overtake one another, as on radio pairs of different speeds. No I/O."""

import math
from collections import defaultdict, deque

from channel_emulator.air import AirFrame
from runtime.model.timing import Timing

_WINDOW = 64  # ticks; far longer than any frame can still be of use
_LAGS_KEPT = 32  # of each pair; a copy shows no lag while the quicker pairs fade
_SLACK = 0.25  # of a period, for jitter, and again for waking up


class ReplayWindow:
    """Rejects replayed frames: each tick is accepted once, in any order, unless it is far behind the newest."""

    def __init__(self) -> None:
        self.newest = -1
        self._seen = 0  # bit i stands for the tick that is i before the newest

    def accept(self, tick: int) -> bool:
        """Record a tick. False if it was seen before, or is too old."""
        if tick > self.newest:
            self._seen, self.newest = (self._seen << min(tick - self.newest, _WINDOW)) % 2**_WINDOW, tick
        age = self.newest - tick
        if age >= _WINDOW or self._seen >> age & 1:
            return False
        self._seen |= 1 << age
        return True


class SampleOrder:
    """Puts samples in order for the controller. One behind a gap waits while a slower pair may still fill the gap.

    It waits less long than that pair's own copy of it would take, and never beyond its leg's share of the time.
    """

    def __init__(self, timing: Timing) -> None:
        self._period, self._longest_lag = timing.period, timing.allowance / timing.legs
        self._next = 0
        self._waiting: dict[int, AirFrame] = {}
        self._first_heard: dict[int, float] = {}  # by tick
        self._reached: dict[int, int] = {}  # by pair, its newest tick
        self._lags: defaultdict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_LAGS_KEPT))

    def add(self, frame: AirFrame, pair: int, now: float) -> None:
        """Take any copy of a sample."""
        self._lags[pair].append(now - self._first_heard.setdefault(frame.tick, now))
        self._reached[pair] = max(self._reached.get(pair, -1), frame.tick)
        if frame.tick >= self._next:
            self._waiting[frame.tick] = frame
        if len(self._first_heard) > _WINDOW:
            del self._first_heard[min(self._first_heard)]

    def take(self, now: float) -> list[AirFrame]:
        """Remove and return the samples that are ready, in order."""
        ready = []
        for tick in sorted(self._waiting):
            waits = (self._wait_for(pair) for pair, reached in self._reached.items() if reached < tick - 1)
            if tick > self._next and now < self._first_heard.get(tick, -math.inf) + max(waits, default=0.0):
                break
            ready.append(self._waiting.pop(tick))
            self._next = tick + 1
        return ready

    def wake_at(self, now: float) -> float | None:
        """When to call `take` again. A radio's thread cannot wake the caller, so it polls while a pair is slow."""
        is_slow = any(self._wait_for(pair) > 0 for pair in self._lags)
        return now + _SLACK * self._period if is_slow else None

    def _wait_for(self, pair: int) -> float:
        """Seconds to wait for this pair to fill a gap. The missing sample was sent at least a period earlier."""
        return min(max(self._lags[pair]), self._longest_lag) - (1 - _SLACK) * self._period
