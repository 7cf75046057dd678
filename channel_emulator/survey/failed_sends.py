"""How each side of a survey tells the other which packets its radio failed to send. No I/O.

A notice travels by the radio that fails, so it is repeated until the other side confirms it.
"""

import struct

from channel_emulator.air import AirFrame, Kind

_HEAD = struct.Struct("<BI")  # which survey, and how many of the other side's failures are known here
_RUN = struct.Struct("<IH")  # the first of some failed packets in a row, and how many they are
_MAX_RUNS = 6  # in one notice, so that it is about as long as an echo
_LONGEST_RUN = 0xFFFF


class FailedSends:
    """One side's record of failed sends. `ours` numbers the packets that failed here; another thread may append."""

    def __init__(self) -> None:
        self.ours: list[int] = []
        self._confirmed = 0  # how many of ours the other side knows
        self._known = 0  # how many of its failures we know
        self._owes_answer = False

    @property
    def unconfirmed(self) -> int:
        """How many of our failures the other side may still count as lost."""
        return len(self.ours) - self._confirmed

    def notice(self, survey: int) -> AirFrame | None:
        """The frame to send, if there is anything to say. Its tick counts the failures before its first."""
        if not (self.unconfirmed or self._owes_answer):
            return None
        self._owes_answer = False
        runs: list[list[int]] = []
        for seq in self.ours[self._confirmed : self._confirmed + _LONGEST_RUN]:
            if runs and seq == sum(runs[-1]):
                runs[-1][1] += 1
            elif len(runs) < _MAX_RUNS:
                runs.append([seq, 1])
            else:
                break
        body = _HEAD.pack(survey, self._known) + b"".join(_RUN.pack(*run) for run in runs)
        return AirFrame(Kind.SURVEY_FAILED, self._confirmed, body)

    def hear(self, frame: AirFrame, survey: int) -> list[int]:
        """Take a notice, and return the other side's failed packets that were not yet known."""
        head, runs = frame.body[: _HEAD.size], frame.body[_HEAD.size :]
        if len(head) < _HEAD.size or len(runs) % _RUN.size or head[0] != survey or frame.tick > self._known:
            return []
        self._confirmed = min(max(self._confirmed, _HEAD.unpack(head)[1]), len(self.ours))
        self._owes_answer |= bool(runs)
        told = [seq for first, count in _RUN.iter_unpack(runs) for seq in range(first, first + count)]
        news = told[self._known - frame.tick :]
        self._known += len(news)
        return news
