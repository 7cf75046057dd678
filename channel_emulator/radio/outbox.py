"""The frames that wait while a radio sends another. No I/O."""

from collections import deque

from channel_emulator.radio.air import OF_A_TICK

_PERISHABLE = {bytes([kind]) for kind in OF_A_TICK}
_MAX_WAITING = 32  # frames; beyond that the oldest are lost
_MAX_OVERTAKES = 8  # in a row, so that a link full of ticks still lets a hello or a stop out


class Outbox:
    """A tick's frame replaces an older one of its kind, and goes before hellos, pings and stops."""

    def __init__(self) -> None:
        self._newest: dict[bytes, bytes] = {}
        self._others: deque[bytes] = deque(maxlen=_MAX_WAITING)
        self._overtakes = 0

    def __len__(self) -> int:
        return len(self._newest) + len(self._others)

    def put(self, payload: bytes) -> None:
        """Add an air frame."""
        if (kind := payload[:1]) in _PERISHABLE:
            self._newest[kind] = payload
        else:
            self._others.append(payload)

    def take(self) -> bytes | None:
        """The frame to send next, if any waits."""
        if self._others and (not self._newest or self._overtakes >= _MAX_OVERTAKES):
            self._overtakes = 0
            return self._others.popleft()
        self._overtakes += bool(self._others)
        return self._newest.pop(next(iter(self._newest))) if self._newest else None
