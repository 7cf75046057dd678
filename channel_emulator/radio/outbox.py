"""The frames that wait while a radio sends another. No I/O."""

from collections import deque

from channel_emulator.air import OF_A_TICK, Kind

_PERISHABLE = {bytes([kind]) for kind in OF_A_TICK}
_MAX_WAITING = 32  # frames; beyond that the oldest are lost
_MAX_OVERTAKES = 8  # in a row, so that a link full of ticks still lets a hello or a stop out


class Outbox:
    """The queue of frames for one radio. A tick's frames go before hellos, pings and stops, and their kinds take turns.

    Of samples and of commands it keeps the newest `ticks_in_flight`, as an older one would come too late. An
    acknowledgement replaces the one before.
    """

    def __init__(self, ticks_in_flight: int = 1) -> None:
        self._ticks_in_flight = ticks_in_flight
        self._of_ticks: dict[bytes, deque[bytes]] = {}  # by kind, in the order of their turns
        self._others: deque[bytes] = deque(maxlen=_MAX_WAITING)
        self._overtakes = 0

    def __len__(self) -> int:
        return sum(map(len, self._of_ticks.values())) + len(self._others)

    def put(self, payload: bytes) -> None:
        """Add an air frame."""
        if (kind := payload[:1]) in _PERISHABLE:
            kept = 1 if kind[0] == Kind.ACK else self._ticks_in_flight
            self._of_ticks.setdefault(kind, deque(maxlen=kept)).append(payload)
        else:
            self._others.append(payload)

    def take(self) -> bytes | None:
        """The frame to send next, if any waits."""
        if self._others and (not self._of_ticks or self._overtakes >= _MAX_OVERTAKES):
            self._overtakes = 0
            return self._others.popleft()
        if not self._of_ticks:
            return None
        self._overtakes += bool(self._others)
        waiting = self._of_ticks.pop(kind := next(iter(self._of_ticks)))
        if len(waiting) > 1:
            self._of_ticks[kind] = waiting
        return waiting.popleft()
