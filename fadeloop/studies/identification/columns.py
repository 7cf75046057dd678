"""Which column of a recording is which, and in what unit. Both its name and its values must fit."""

import itertools
import math
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from runtime.errors import InputError, suggestion
from runtime.files.tables import column_key, number, place_of
from runtime.model.arrays import Array
from runtime.model.rig import Rig

_NAMES = {
    "time": "time|t|timestamp|elapsed|elapsedtime|seconds|millis|micros",
    "arm": "(arm|rotaryarm|rotary|base|servo|theta|θ)(angle|position|pos|theta)?|motor(angle|position|pos)",
    "pendulum": "(pendulum|pend|pole|alpha|α)(angle|position|pos|alpha)?",
    "volts": "(motor|input|applied|control)?(volts?|voltage)|u|v|vm|input",
    "run": "(run|trial|experiment|episode)(id|no|number|index)?",
}
_SECONDS = {"s|secs?|seconds?": 1.0, "ms|msec|millis|milliseconds?": 1e-3, "us|μs|micros|microseconds?": 1e-6}
_VOLTS = {"v|volts?": 1.0, "mv|millivolts?": 1e-3}
_BRACKETED = re.compile(r"(.*?)[(\[](.*?)[)\]].*")


class RecordedColumn(NamedTuple):
    """A column of a recording, with the unit that was recognised in it."""

    place: int
    title: str
    unit: str
    scale: float  # to seconds, radians or volts; 0 if the unit is unknown

    def cell(self, row: Sequence[str]) -> str:
        """This column's text in a row; blank if the row is short."""
        return row[self.place].strip() if self.place < len(row) else ""


def is_column_name(title: str) -> bool:
    """Whether a title could name the time, arm, pendulum, volts or run column."""
    return any(re.fullmatch(names, column_key(title.split("_")[0])) for names in _NAMES.values())


def find_columns(
    titles: Sequence[str], rows: Sequence[Sequence[str]], rig: Rig, flags: Sequence[str] = ()
) -> dict[str, RecordedColumn]:
    """The column of each role: time, arm, pendulum, volts, and perhaps run. A flag, ROLE=COLUMN, overrides the search.

    Raises InputError if a column is missing or ambiguous, or its unit is unknown.
    """
    arm, pendulum = (
        {"rads?|radians?": 1.0, "°|degs?|degrees?": math.pi / 180, "counts?|ticks?": per_count}
        for per_count in rig.radians_per_count
    )
    units = {"time": _SECONDS, "arm": arm, "pendulum": pendulum, "volts": _VOLTS, "run": {}}
    given = dict(_flagged(flag, titles, units) for flag in flags)
    free = set(range(len(titles))) - {column.place for column in given.values() if column}
    columns: dict[str, RecordedColumn] = {}
    for role in _NAMES:
        if role in given:
            found = list(filter(None, [given[role]]))
        else:
            named = [each for at in sorted(free) if (each := _named(role, units[role], at, titles[at]))]
            found = [each for each in named if each.scale and _fits(role, each, rows, columns)]
            found = found or named[: role != "run"]  # what is wrong with it is said later
        if len(found) > 1:
            choices = " or ".join(
                f"--column {shlex.quote(f'{role}={each.title}')} ({_extent(each, rows)})" for each in found
            )
            raise InputError(f"more than one column could be the {role}. Give {choices}.")
        if not found and role != "run":
            raise InputError(
                f"has no {role} column among: {', '.join(titles)[:200]}. Say which it is, by its name or "
                f"its number, as in --column {role}=2. A unit may follow in brackets."
            )
        if found and not found[0].scale:
            known = ", ".join(spellings.split("|")[0].removesuffix("s?") for spellings in units[role])
            raise InputError(
                f'the unit of "{found[0].title}" is unknown. Convert the column to one of: {known}.'
            )
        columns.update((role, each) for each in found)
    return columns


def _flagged(
    flag: str, titles: Sequence[str], units: Mapping[str, Mapping[str, float]]
) -> tuple[str, RecordedColumn | None]:
    role, _, wanted = map(str.strip, flag.partition("="))
    if role not in _NAMES or not wanted:
        raise InputError(f"--column must be ROLE=COLUMN, where ROLE is one of {', '.join(_NAMES)}.")
    if (place := place_of(wanted if wanted in titles else re.sub(r" ?[(\[].*", "", wanted), titles)) is None:
        if (role, wanted) == ("run", "none"):
            return role, None
        raise InputError(f"has no column {wanted}. {suggestion(wanted, titles)}")
    title = titles[place]
    suffix = re.search(f"[_ /]({'|'.join(units[role])})$", title.casefold())
    named = _named(role, units[role], place, title)
    unit = _parts(wanted)[1] or _parts(title)[1] or (named.unit if named else suffix[1] if suffix else "")
    return role, _in_unit(units[role], place, title, unit)


def _parts(title: str) -> tuple[str, str]:
    """The name without its spacing, and the unit in brackets."""
    name, unit = title.casefold(), ""
    if bracketed := _BRACKETED.fullmatch(name):
        name, unit = bracketed[1], bracketed[2].strip(" -")
    return re.sub(r"[^\w°'/]|_", "", name), unit


def _named(role: str, units: Mapping[str, float], place: int, title: str) -> RecordedColumn | None:
    name, unit = _parts(title)
    parts = re.fullmatch(f"(?P<name>{_NAMES[role]})(?:(?:in|/)?(?P<unit>{'|'.join(units)}))?", name)
    if parts is None or "/" in unit:  # a speed, such as "arm (rad/s)"
        return None
    return _in_unit(
        units, place, title, unit or parts["unit"] or (name if name in ("millis", "micros") else "")
    )


def _in_unit(units: Mapping[str, float], place: int, title: str, unit: str) -> RecordedColumn:
    if not unit or not units:
        return RecordedColumn(place, title, "", 1.0)
    scales = (scale for spellings, scale in units.items() if re.fullmatch(spellings, unit))
    return RecordedColumn(place, title, unit, next(scales, 0.0))


def _numbers(column: RecordedColumn, rows: Sequence[Sequence[str]]) -> Array:
    values = np.array([number(column.cell(row)) for row in rows], float)
    return values.compress(np.isfinite(values))


def _fits(
    role: str, column: RecordedColumn, rows: Sequence[Sequence[str]], known: Mapping[str, RecordedColumn]
) -> bool:
    """Whether values suit a role: time rises, angles and volts vary, a label seldom changes unless runs share times."""
    if role == "run":
        changes = sum(one != other for one, other in itertools.pairwise(map(column.cell, rows)))
        return changes < len(rows) / 20 or np.mean(np.diff(_numbers(known["time"], rows)) == 0) > 1 / 3
    steps = np.diff(_numbers(column, rows))
    rising = np.count_nonzero(steps > 0) > 3 * np.count_nonzero(steps < 0)
    return len(steps) > len(rows) / 2 and bool(rising if role == "time" else steps.any())


def _extent(column: RecordedColumn, rows: Sequence[Sequence[str]]) -> str:
    values = _numbers(column, rows)
    return f"from {values.min():g} to {values.max():g}" if len(values) else "labels"
