"""Frames that overtake one another, as on pairs of unlike speed. No I/O."""

from collections import defaultdict, deque

from channel_emulator.radio.air import AirFrame
from runtime.model.timing import Timing

_WINDOW = 64  # ticks; far longer than any frame can still be of use
_LAGS_KEPT = 8  # of each pair, so that one lucky copy does not hide how slow it is


class ReplayWindow:
    """Each tick is accepted once, in any order, unless it is far behind the newest."""

    def __init__(self) -> None:
        self.newest = -1
        self._seen = 0  # bit i stands for the tick that is i before the newest

    def accept(self, tick: int) -> bool:
        """False for a replay."""
        if tick > self.newest:
            self._seen, self.newest = (self._seen << min(tick - self.newest, _WINDOW)) % 2**_WINDOW, tick
        age = self.newest - tick
        if age >= _WINDOW or self._seen >> age & 1:
            return False
        self._seen |= 1 << age
        return True


class SampleOrder:
    """A controller needs its samples in order. So those behind a gap wait, while a slower pair may still fill it.

    None waits longer than that pair's own copy would take, for which the timing has room.
    """

    def __init__(self, timing: Timing) -> None:
        self._timing, self._next, self._newest = timing, 0, -1
        self._waiting: dict[int, AirFrame] = {}
        self._reached: dict[int, int] = {}  # by pair, its newest tick
        self._lags: defaultdict[int, deque[int]] = defaultdict(lambda: deque(maxlen=_LAGS_KEPT))  # in ticks

    def add(self, frame: AirFrame, pair: int) -> list[AirFrame]:
        """Take any copy of a sample. Gives the samples that are now next, each once."""
        if frame.tick <= self._newest:
            self._lags[pair].append(self._newest - frame.tick)
        self._newest = max(self._newest, frame.tick)
        self._reached[pair] = max(self._reached.get(pair, -1), frame.tick)
        if frame.tick >= self._next:
            self._waiting[frame.tick] = frame
        ready = []
        for tick in sorted(self._waiting):
            if tick > self._next and self._may_come(tick - 1):
                break
            ready.append(self._waiting.pop(tick))
            self._next = tick + 1
        return ready

    def _may_come(self, tick: int) -> bool:
        return self._newest <= self._timing.due_tick(tick) and any(
            self._reached[pair] < tick and self._newest - tick <= max(lags)
            for pair, lags in self._lags.items()
        )
