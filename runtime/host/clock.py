"""Time as the nodes see it: monotonic, so that a change of the wall clock moves no deadline."""

import time
from typing import Protocol

from runtime.host import posix

_SHORTEST_SLEEP = 0.02  # seconds; a computer takes far longer than this to suspend and resume


class Clock(Protocol):
    """A source of time in seconds, real or virtual."""

    def now(self) -> float:
        """The present time."""

    def set(self, now: float) -> None:
        """Call the present moment `now`."""

    def spin_until(self, deadline: float) -> float:
        """Busy-wait until the deadline, and return the time. For the last fraction of a millisecond."""

    def sleep_until(self, deadline: float) -> None:
        """Give the processor away until the deadline."""

    def slept(self) -> float:
        """Seconds for which the computer was suspended since the last call. `now` stood still through them."""


class RealClock:
    """The computer's finest monotonic clock."""

    def __init__(self) -> None:
        self._origin = time.perf_counter()
        self._sleepless = posix.clock_that_runs_in_sleep()
        self._asleep = self._most_asleep()

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def set(self, now: float) -> None:
        self._origin = time.perf_counter() - now

    def spin_until(self, deadline: float) -> float:
        read, origin = time.perf_counter, self._origin
        while (now := read() - origin) < deadline:
            pass
        return now

    def sleep_until(self, deadline: float) -> None:
        time.sleep(max(0.0, deadline - self.now()))

    def slept(self) -> float:
        # In this order, a pause between the two readings cannot pass for sleep.
        if (asleep := self._sleepless() - time.perf_counter() - self._asleep) < _SHORTEST_SLEEP:
            return 0.0
        self._asleep = self._most_asleep()
        return asleep

    def _most_asleep(self) -> float:
        return min(-time.perf_counter() + self._sleepless() for _ in range(3))


class VirtualClock:
    """The clock of a lockstep run (`--fast`). Time passes only when someone waits."""

    def __init__(self) -> None:
        self._now = 0.0

    def now(self) -> float:
        return self._now

    def set(self, now: float) -> None:
        self._now = now

    def spin_until(self, deadline: float) -> float:
        self._now = max(self._now, deadline)
        return self._now

    def sleep_until(self, deadline: float) -> None:
        self.spin_until(deadline)

    def slept(self) -> float:
        return 0.0
