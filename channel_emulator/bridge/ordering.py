"""Handles frames that overtake one another, on paths of different speeds or within a network. No I/O."""

import math
from collections import defaultdict, deque

from channel_emulator.air import AirFrame
from runtime.model.timing import Timing

_WINDOW = 64  # ticks; far longer than any frame can still be of use
_LAGS_KEPT = 32  # of each pair; a copy shows no lag while the quicker pairs fade
_RECENT = 16  # samples, whose quickest shows when one is due
_REORDERING_LASTS = 200  # ticks after it was last seen; waiting has a price, as it can make a command late
_MARGIN = 1.5  # on the longest that a reordered sample was held up
_SLACK = 0.25  # of a period, for jitter, and again for waking up


class SampleOrder:
    """Puts samples in order for the controller. One behind a gap waits while a slower pair may still fill the gap.

    It waits less long than that pair's own copy of it would take. For a pair too slow to be of use, it waits no more
    than its leg's share of the time. While a path reorders samples, it also waits about as long as those were held up.
    """

    def __init__(self, timing: Timing) -> None:
        self._period, self._longest_lag = timing.period, timing.allowance / timing.legs
        self.spare = self._longest_lag  # seconds by which a sample may be slower than usual, and be in time
        self._may_wait = timing.overlaps  # or else a sample is useless by the time that the next one comes
        self.begin_again()

    def begin_again(self) -> None:
        """Forget the samples so far, for another run."""
        self._next = 0
        self._held_up = deque[tuple[int, float]](maxlen=_LAGS_KEPT)  # reordered samples: tick and seconds
        self._waiting: dict[int, AirFrame] = {}
        self._first_heard: dict[int, float] = {}  # by tick
        self._reached: dict[int, int] = {}  # by pair, its newest tick
        self._lags: defaultdict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_LAGS_KEPT))

    def add(self, frame: AirFrame, pair: int, now: float) -> bool:
        """Take any copy of a sample. True if it is the first, but comes too late to keep its place."""
        is_first, held_up = frame.tick not in self._first_heard, self._held_up
        is_overtaken = is_first and frame.tick < self._next
        if is_first and frame.tick < self._reached.get(pair, -1):
            held_up.append((frame.tick, now - self._due(frame.tick)))
        while held_up and held_up[0][0] < frame.tick - _REORDERING_LASTS:
            held_up.popleft()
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
        is_slow = self._may_wait and (self._held_up or any(self._wait_for(pair) > 0 for pair in self._lags))
        return now + _SLACK * self._period if is_slow else None

    def _gap_lasts_until(self, tick: int) -> float:
        """When to give up on the sample before this one."""
        waits = (self._wait_for(pair) for pair, reached in self._reached.items() if reached < tick - 1)
        until = self._first_heard.get(tick, -math.inf) + max(waits, default=0.0)
        if useful := [seconds for _, seconds in self._held_up if seconds < self.spare]:
            return max(until, self._due(tick - 1) + min(_MARGIN * max(useful), self.spare))
        return until

    def _due(self, tick: int) -> float:
        """When a sample would come, if it were as quick as the quickest of the last few."""
        recent = list(self._first_heard.items())[-_RECENT:]
        return min(heard + (tick - other) * self._period for other, heard in recent)

    def _wait_for(self, pair: int) -> float:
        """Seconds to wait for this pair to fill a gap. The missing sample was sent at least a period earlier."""
        lag = max(self._lags[pair])
        return (lag if lag <= self.spare else min(lag, self._longest_lag)) - (1 - _SLACK) * self._period
