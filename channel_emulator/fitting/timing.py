"""The rate of a log's packets, from a time column whose unit is known."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from channel_emulator.fitting.logs.cells import SURVEY_COLUMNS
from channel_emulator.fitting.logs.words import SECONDS
from runtime.model.arrays import Array

_TIME_WITH_UNIT = re.compile(rf"(?:t|time|timestamp|elapsed)[\W_]+({'|'.join(SECONDS)})\W*")
_PAUSE = 5  # a step this many times the usual one is a pause in the record


class TimeColumn(NamedTuple):
    """Which column it is, counted from 0, and its unit in seconds."""

    column: int
    unit: float


def time_column(header: Sequence[str] | None) -> TimeColumn | None:
    """A column like `time_ms` or `t (s)`, or a survey's `time`. Any other bare `time` could be in any unit."""
    names = [name.strip().casefold() for name in header or ()]
    if (names[-2:] == ["noise", "format"] or SURVEY_COLUMNS.issubset(names)) and "time" in names:
        return TimeColumn(names.index("time"), 1.0)
    for index, name in enumerate(names):
        if match := _TIME_WITH_UNIT.fullmatch(name):
            return TimeColumn(index, SECONDS[match[1]])
    return None


def packet_rate(seconds: Array, counter: Array | None) -> float | None:
    """Packets a second, to three figures. With no counter, each row is a packet. None if the times do not tell."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(seconds)
        steps = steps[np.isfinite(steps) & (True if counter is None else np.diff(counter) == 1)]
    if not steps.size or (usual := np.median(steps)) <= 0:
        return None
    # The mean, as a coarse clock rounds each step.
    period = steps[np.abs(steps) < _PAUSE * usual].mean()
    return float(f"{1 / period:.3g}") if period > 0 else None
