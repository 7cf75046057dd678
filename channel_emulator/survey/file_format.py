"""What a survey stores: its rows, and the scenario beside them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

SURVEY_FORMAT, ONE_PAIR_FORMAT = 4, 3  # the newest adds only the columns of several pairs


class SurveyRow(NamedTuple):
    """One packet and its reply, as a row of the file. The time is in seconds, and the levels in dBm."""

    seq: int
    time: float
    delivered: int | None
    rssi: int | None
    reply_delivered: int | None
    reply_rssi: int | None
    busy: int
    failed: int
    noise: int | None
    copies: tuple[int | None, ...] = ()  # each of several pairs' RSSI; `rssi` and `noise` are the best one's

    @staticmethod
    def header(pairs: int) -> list[str]:
        """The file's column names. `noise` and `format` stay last, as every release recognises a survey by them."""
        own = [
            f"pair_{pair}_{name}"
            for pair in range(pairs if pairs > 1 else 0)
            for name in ("delivered", "rssi")
        ]
        return [*SurveyRow._fields[:-2], *own, "noise", "format"]

    def cells(self) -> list[float | None]:
        """The row's values, in the order of the header."""
        own = [
            cell for rssi in self.copies for cell in (None if self.failed else int(rssi is not None), rssi)
        ]
        return [*self[:-2], *own, self.noise, SURVEY_FORMAT if own else ONE_PAIR_FORMAT]

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "SurveyRow":
        """A row from its values: the inverse of `cells`."""
        shared = len(cls._fields) - 2
        return cls._make([*cells[:shared], cells[-2], tuple(cells[shared + 1 : -2 : 2])])


def scenario_beside(survey: Path) -> Path:
    """The file that holds the scenario with which a survey was made."""
    return survey.with_name(f"{survey.name}.json")
