"""Recordings of a rig: writing our own, and reading anyone's."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from fadeloop.studies.identification.columns import RecordedColumn, find_columns, is_column_name
from fadeloop.studies.identification.replay import ANGLES, TIME, VOLTS
from runtime.errors import InputError
from runtime.files.layout import Layout, find_layout, passed_over
from runtime.files.sheets import read_text_or_sheet
from runtime.files.tables import number
from runtime.files.writing import write_text
from runtime.model.arrays import Array
from runtime.model.rig import Rig
from runtime.wording import counted

_ROLES = ("time", "arm", "pendulum", "volts")
_MAX_BYTES = 100_000_000
SHORTEST_RUN, LEAST_SECONDS, _MOST_SECONDS = 0.3, 4.0, 300.0  # the last bounds the fit's time
_WIDEST_SPACING = 0.05  # s; slower sampling misses a small pendulum's swing
_LONGEST_GAP = 0.2  # s; the volts in a longer one are unknown, so a new run begins
_MOST_REPEATS = 0.1  # share of rows with the time of the next
_FASTEST = 60.0  # rad/s; no rig keeps up more, so the angles are in another unit
_MOST_VOLTS = 60.0
Say = Callable[[str], None]


def save_recording(run: Array, beside: Path) -> Path:
    """Write a run in full precision, under a new name beside that file."""
    names = (f"{beside.stem}-recording{f'-{count}' if count > 1 else ''}.csv" for count in itertools.count(1))
    path = next(path for name in names if not (path := beside.parent / name).exists())
    rows = "".join(",".join(map(repr, row)) + "\n" for row in run.tolist())
    write_text(path, "time (s),arm (rad),pendulum (rad),volts (V)\n" + rows)
    return path


def read_recording(path: Path, rig: Rig, say: Say, flags: Sequence[str] = ()) -> list[Array]:
    """Read runs of (s, rad, rad, V), unwrapped, with the file's own zeros and signs. Says which columns it used."""
    text = read_text_or_sheet(path, _MAX_BYTES)
    try:
        if (layout := find_layout(text, is_column_name)) is None:
            raise InputError("holds no rows of numbers. Save time, arm, pendulum and volts as a table.")
        rows = [row for block in layout.blocks() for row in block]
        columns = find_columns(_titles(layout), rows, rig, flags)
        _say_columns(columns, say)
        for note in passed_over(layout.around):
            say(f"note: {note}")
        runs = _usable(_runs(rows, layout, columns, say), say)
        _check_motion(runs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for run in runs:
        run[:, ANGLES] = np.unwrap(run[:, ANGLES], axis=0)
    return runs


def _titles(layout: Layout) -> list[str]:
    """The columns' titles, with their units if those have a row of their own. Without a header they are numbers."""
    names = layout.header or [str(place + 1) for place in range(layout.width)]
    units = (unit.strip(" ()[]") for unit in layout.units or [""] * len(names))
    return [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=True)]


def _say_columns(columns: Mapping[str, RecordedColumn], say: Say) -> None:
    usual = {"time": "s", "arm": "rad", "pendulum": "rad", "volts": "V"}
    taken = []
    for role, column in columns.items():
        unit = f" in {usual[role]}" if role in usual and not column.unit else ""
        if column.unit.startswith(("count", "tick")):
            unit = f" at the scenario's {math.tau / column.scale:.6g} a turn"
        taken.append(f'{role} from "{column.title}"{unit}')
    say(f"Taking {', '.join(taken)}. No other column is used.")


def _runs(
    table: list[list[str]], layout: Layout, columns: Mapping[str, RecordedColumn], say: Say
) -> list[Array]:
    labelled: dict[str, list[list[float]]] = {}
    measured = [columns[role] for role in _ROLES]
    for index, cells in enumerate(table, 1):
        if list(map(str.strip, cells)) in (layout.header, layout.units):  # files joined end to end
            continue
        if any(map(str.strip, cells[len(layout.header or cells) :])):
            raise InputError(f"data row {index} has more cells than the header. Check its separators.")
        label = columns["run"].cell(cells) if "run" in columns else ""
        labelled.setdefault(label, []).append([_value(cells, column, index) for column in measured])
    runs, repeats = [], 0
    for rows in map(np.array, labelled.values()):
        kept = rows[np.diff(rows[:, TIME], append=math.inf) != 0]
        repeats += len(rows) - len(kept)
        gaps = np.diff(kept[:, TIME])
        if len(gaps) > 1 and (spacing := np.median(gaps)) > _WIDEST_SPACING:
            raise InputError(
                f"its samples are {spacing:.3g} s apart, and the fit needs {_WIDEST_SPACING:g} s or less. "
                'If the time is in milliseconds, name its column "time (ms)", in the file or in --column.'
            )
        runs += np.split(kept, np.flatnonzero((gaps < 0) | (gaps > _LONGEST_GAP)) + 1)
    if repeats > _MOST_REPEATS * len(table):
        raise InputError(f"{repeats} rows repeat the time of another. Save the time with more digits.")
    if repeats:
        say(f"note: {repeats} rows have the same time as the next, and are left out.")
    return runs


def _value(cells: list[str], column: RecordedColumn, row: int) -> float:
    value = number(cell := column.cell(cells))
    if value is None or not math.isfinite(value):
        raise InputError(
            f'data row {row}, column "{column.title}": "{cell[:40]}" is not a number. Mend or remove that row.'
        )
    return value * column.scale


def seconds_of(run: Array) -> float:
    """How long a run lasts."""
    return float(run[-1, TIME] - run[0, TIME])


def _usable(runs: list[Array], say: Say) -> list[Array]:
    """The runs that are long enough."""
    kept = [run for run in runs if seconds_of(run) >= SHORTEST_RUN]
    seconds = sum(map(seconds_of, kept))
    if seconds < LEAST_SECONDS:
        raise InputError(
            f"is too short: it has {seconds:.2g} s in runs of {SHORTEST_RUN:g} s or more, with time rising, "
            f"and the fit needs {LEAST_SECONDS:g} s. Record about 20 s."
        )
    say(f"It holds {seconds:.1f} s in {counted(len(kept), 'run')}.")
    if len(kept) < len(runs):
        say(f"note: {len(runs) - len(kept)} more, shorter than {SHORTEST_RUN:g} s, are left out.")
    if seconds > _MOST_SECONDS:
        say(f"note: only the first {_MOST_SECONDS:g} s are used.")
    usable, left = [], _MOST_SECONDS
    for run in kept:
        if left > SHORTEST_RUN:
            usable.append(run[run[:, TIME] - run[0, TIME] <= left])
            left -= seconds_of(run)
    return usable


def _check_motion(runs: list[Array]) -> None:
    rows = np.concatenate(runs)
    for place, role in enumerate(_ROLES):
        if np.ptp(rows[:, place]) == 0:
            raise InputError(f"its {role} column never changes. Record while the motor shakes the arm.")
    if (volts := np.abs(rows[:, VOLTS]).max()) > _MOST_VOLTS:
        raise InputError(f"its volts reach {volts:g}. Convert that column to the volts at the motor.")
    steps = np.abs(np.concatenate([np.diff(run, axis=0) for run in runs]))
    # A wrapped angle goes the short way round.
    turns = np.minimum(steps[:, ANGLES], np.abs(steps[:, ANGLES] - math.tau))
    if np.quantile(turns / steps[:, [TIME]], 0.9, axis=0).max() > _FASTEST:
        raise InputError(
            "its angles change too fast to be radians. "
            'Give their unit in the header or in --column, as in "arm (deg)" or "arm (counts)".'
        )
