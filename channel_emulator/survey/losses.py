"""The count of one direction of a survey. No I/O."""

from collections import Counter
from dataclasses import dataclass

_LOST, _NOT_LOST = b"\0", b"\1"


@dataclass
class LossCount:
    """The packets and losses of one direction so far.

    `busy` counts frames that the radio never sent, as the channel was busy. `failed` counts packets that the
    radio itself failed to send. Those say nothing of the air, so they are not among `packets`.
    """

    packets: int = 0
    delivered: int = 0
    longest_burst: int = 0
    rssi: int | None = None  # of the last packet that arrived
    busy: int = 0
    failed: int = 0


class LossCounter:
    """Keeps a `tally` of one direction, though a failed send's notice may come long after its packet was missed."""

    def __init__(self) -> None:
        self.tally = LossCount()
        self.failed: set[int] = set()
        self._first = 0
        self._marks = bytearray()  # one for each packet from the first
        self._bursts: Counter[int] = Counter()  # by length

    def add(self, seq: int, rssi: int | None, *, arrived: bool = False) -> None:
        """Count a packet, later than all before it. One without a level is lost, unless it `arrived`.

        A gap ends a burst.
        """
        if not self._marks:
            self._first = seq
        self._marks += _NOT_LOST * (seq - self._first - len(self._marks))
        if arrived or rssi is not None:
            self._marks += _NOT_LOST
            self.tally.packets += 1
            self.tally.delivered, self.tally.rssi = self.tally.delivered + 1, rssi
        elif seq in self.failed:
            self._marks += _NOT_LOST
            self.tally.failed += 1
        else:
            before = len(self._marks) - self._marks.rfind(_NOT_LOST) - 1
            self._marks += _LOST
            self.tally.packets += 1
            self._replace_burst(before, before + 1)

    def fail(self, seq: int) -> None:
        """Learn that the radio failed to send this packet. If it was counted as lost, that is taken back."""
        self.failed.add(seq)
        at = seq - self._first
        if at < 0 or self._marks[at : at + 1] != _LOST:
            return
        start, end = self._marks.rfind(_NOT_LOST, 0, at) + 1, self._marks.find(_NOT_LOST, at)
        end = len(self._marks) if end < 0 else end
        self._marks[at : at + 1] = _NOT_LOST
        self.tally.packets, self.tally.failed = self.tally.packets - 1, self.tally.failed + 1
        self._replace_burst(end - start, at - start, end - at - 1)

    def _replace_burst(self, old: int, *new: int) -> None:
        self._bursts.update(new)
        self._bursts -= Counter([old])
        self.tally.longest_burst = max(self._bursts, default=0)
