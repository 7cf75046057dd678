"""What a survey stores: its rows, and the scenario beside them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

SURVEY_FORMAT = 5  # the newest
_SHARED = 8  # columns that every survey begins with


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
    delays: tuple[float | None, ...] = ()  # in a survey of round trips: each path's, in seconds

    @property
    def format(self) -> int:
        """The oldest format that holds this row: 4 adds the columns of several pairs, and 5 the delays."""
        return SURVEY_FORMAT if self.delays else 4 if self.copies else 3

    def columns(self) -> dict[str, float | None]:
        """The row's cells by name. `noise` and `format` stay last, as every release recognises a survey by them."""
        cells: dict[str, float | None] = {name: getattr(self, name) for name in self._fields[:_SHARED]}
        for pair, rssi in enumerate(self.copies):
            arrived = (self.delays[pair] if self.delays else rssi) is not None
            cells |= {
                f"pair_{pair}_delivered": None if self.failed else int(arrived),
                f"pair_{pair}_rssi": rssi,
            }
            cells |= {f"pair_{pair}_delay": self.delays[pair]} if self.delays else {}
        cells |= {"delay": min(filter(None, self.delays), default=None)} if self.delays else {}
        return cells | {"noise": self.noise, "format": self.format}

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "SurveyRow":
        """A row without delays, from its values: the inverse of `columns`."""
        return cls._make([*cells[:_SHARED], cells[-2], tuple(cells[_SHARED + 1 : -2 : 2]), ()])


def scenario_beside(survey: Path) -> Path:
    """The file that holds the scenario with which a survey was made."""
    return survey.with_name(f"{survey.name}.json")
