"""By radio, a tick without a command does not show why. Its row waits here until that is known. No I/O."""

import math
from collections import deque

from runtime.model.timing import Timing
from runtime.recording.rows import Row
from runtime.transport.messages import WITHHELD_TICKS, Frame, Message, Withheld

_LATEST = 0.5  # seconds after its deadline; the dashboard waits so long for a drop's row


class PendingRows:
    """Holds back the rows of drops by radio, until it is known whether the command was lost, late or never sent.

    A radio's late frame shows within a tick. That a law sent nothing may show only with its next command. On a
    network, a late frame can come after later ones.
    """

    def __init__(self, timing: Timing, *, by_radio: bool, has_law: bool, by_network: bool) -> None:
        self._rows: deque[Row] = deque()
        self._most = 0 if not by_radio else WITHHELD_TICKS if has_law else 1
        self._least = math.ceil(_LATEST / timing.period) if by_network else 0  # even once the link is back
        self._timing = timing

    def hear(self, message: Message) -> None:
        """Correct the rows that this message is about."""
        for place, row in enumerate(tuple(self._rows)):
            sample = self._timing.sample_tick(row.tick)
            if type(message) is Frame and message.tick == sample:
                self._rows[place] = row._replace(late=1)
            elif type(message) is Withheld and message.covers(sample):
                self._rows[place] = row._replace(sent=0)

    def settled(self, row: Row) -> list[Row]:
        """The rows that are final once this one has come."""
        rows = self._rows
        rows.append(row)
        kept, final = self._most if _cause_is_unknown(row) else 0, []
        if row.delta is not None:  # a stop's row lets every row go
            kept = max(kept, self._least)
        while rows and (len(rows) > kept or not _cause_is_unknown(rows[0])):
            final.append(rows.popleft())
        return final


def _cause_is_unknown(row: Row) -> bool:
    return row.delta == 0 and not (row.late or row.forced or row.sent == 0)
