"""Handles frames that overtake one another, on paths of different speeds or within a network. No I/O."""

import math
from collections import defaultdict, deque

from channel_emulator.air import AirFrame
from runtime.model.timing import Timing

_WINDOW = 64  # ticks; far longer than any frame can still be of use
_LAGS_KEPT = 32  # of each pair; a copy shows no lag while the quicker pairs fade
_RECENT = 16  # samples, whose quickest shows when one is due
_SLACK = 0.25  # of a period, for jitter, and again for waking up


class SampleOrder:
    """Puts samples in order for the controller. One behind a gap waits while a slower pair may still fill the gap.

    It waits less long than that pair's own copy of it would take, and never beyond its leg's share of the time.
    Once a path has reordered samples, one also waits for as long as the missing one could still be answered in time.
    """

    def __init__(self, timing: Timing) -> None:
        self._period, self._longest_lag = timing.period, timing.allowance / timing.legs
        self.spare = self._longest_lag  # seconds by which a sample may be slower than usual, and be in time
        self._may_wait = timing.overlaps  # or else a sample is useless by the time that the next one comes
        self.begin_again()

    def begin_again(self) -> None:
        """Forget the samples so far, for another run."""
        self._next, self._reorders = 0, False
        self._waiting: dict[int, AirFrame] = {}
        self._first_heard: dict[int, float] = {}  # by tick
        self._reached: dict[int, int] = {}  # by pair, its newest tick
        self._lags: defaultdict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_LAGS_KEPT))

    def add(self, frame: AirFrame, pair: int, now: float) -> bool:
        """Take any copy of a sample. True if it is the first, but comes too late to keep its place."""
        is_overtaken = frame.tick < self._next and frame.tick not in self._first_heard
        self._reorders |= frame.tick < self._reached.get(pair, -1) and frame.tick not in self._first_heard
        self._lags[pair].append(now - self._first_heard.setdefault(frame.tick, now))
        self._reached[pair] = max(self._reached.get(pair, -1), frame.tick)
        if frame.tick >= self._next:
            self._waiting[frame.tick] = frame
        if len(self._first_heard) > _WINDOW:
            del self._first_heard[next(iter(self._first_heard))]
        return is_overtaken

    def take(self, now: float) -> list[AirFrame]:
        """Remove and return the samples that are ready, in order."""
        ready = []
        for tick in sorted(self._waiting):
            if self._may_wait and tick > self._next and now < self._gap_lasts_until(tick):
                break
            ready.append(self._waiting.pop(tick))
            self._next = tick + 1
        return ready

    def wake_at(self, now: float) -> float | None:
        """When to call `take` again. A radio's thread cannot wake the caller, so it polls while a pair is slow."""
        is_slow = self._may_wait and (self._reorders or any(self._wait_for(pair) > 0 for pair in self._lags))
        return now + _SLACK * self._period if is_slow else None

    def _gap_lasts_until(self, tick: int) -> float:
        """When to give up on the sample before this one."""
        waits = (self._wait_for(pair) for pair, reached in self._reached.items() if reached < tick - 1)
        until = self._first_heard.get(tick, -math.inf) + max(waits, default=0.0)
        if not self._reorders:
            return until
        recent = list(self._first_heard.items())[-_RECENT:]
        return max(
            until, self.spare + min(heard + (tick - 1 - other) * self._period for other, heard in recent)
        )

    def _wait_for(self, pair: int) -> float:
        """Seconds to wait for this pair to fill a gap. The missing sample was sent at least a period earlier."""
        return min(max(self._lags[pair]), self._longest_lag) - (1 - _SLACK) * self._period
