"""Reading a run folder, also one whose run was killed."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from runtime.errors import InputError
from runtime.files.stored import load_stored
from runtime.files.tables import column_key, meaningful_lines, own_header, split_cells
from runtime.files.text import stream_lines
from runtime.model.arrays import Array, Flags
from runtime.recording.events import Event
from runtime.recording.feed import Outcome
from runtime.recording.folder import RUN_FILE, RUN_FORMAT, TICKS_FILE
from runtime.recording.rows import MESSAGE_KEYS, VECTORS, Columns, Row
from runtime.scenario.scenario import Scenario
from runtime.scenario.secrets import without_secrets

_MAX_RUN_FILE_BYTES = 500_000_000
_BLOCK = 2000
_TINY = 1e-6  # seconds; less than any period
_WHOLE_NUMBERS = (
    "tick",
    "delta",
    "theta",
    "theta_used",
    "late",
    "theta_measured",
    "skipped",
    "sent",
    "sampled",
)
_COLUMNS = [name for name in MESSAGE_KEYS if name != "forced"]

Table: TypeAlias = dict[str, Array]  # by column, NaN where unknown; the vectors are [row][entry]


def read_run_file(folder: Path) -> dict[str, Any]:
    """The content of run.json, checked."""
    path = folder / RUN_FILE
    if not path.is_file():
        raise InputError(f"{folder}: is not a run folder, as it has no {RUN_FILE}. Runs are kept in runs/.")
    return load_stored(path, RUN_FORMAT, _checked, max_bytes=_MAX_RUN_FILE_BYTES)


def _checked(content: dict[str, Any]) -> dict[str, Any]:
    content["scenario"]["plant"]
    if content.get("outcome"):
        Outcome.from_dict(content["outcome"])
    return content | {"scenario": without_secrets(content["scenario"])}  # some early runs hold passwords


def stored_events(description: Mapping[str, Any]) -> list[Event]:
    """The events in the content of run.json. Raises TypeError, LookupError or ValueError if they are damaged."""
    events = []
    for each in description["events"]:
        event = Event(float(each["time"]), each["kind"], str(each["text"]), dict(each.get("values", {})))
        if event.kind == "burst" and not event.values and (drops := re.search(r"\d+", event.text)):
            event = event._replace(
                values={"drops": int(drops[0])}
            )  # before version 0.4.0, only the words said so
        events.append(event)
    return events


def read_table(folder: Path, scenario: Scenario) -> Table:
    """Every whole row of a run of this scenario, in the columns that such a run has."""
    blocks = list(_blocks(folder / TICKS_FILE))
    table = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    columns = Columns(scenario, has_readings=bool(table["y"].shape[1]))
    for name, size in columns.sizes.items():
        if not table[name].shape[1] and not (name == "x" and len(table["tick"])):
            table[name] = np.full((len(table["tick"]), size), np.nan)
        if table[name].shape[1] != size:
            raise InputError(
                f"{folder / TICKS_FILE}: does not match the run's scenario. Restore it from a copy."
            )
    return {
        name: column for name, column in table.items() if name in columns.names or columns.sizes.get(name)
    }


def read_rows(source: Path) -> Iterator[Row]:
    """Every whole row of a run folder, or of a copy of its ticks.csv, in bounded memory."""
    return itertools.chain.from_iterable(
        map(rows_of, _blocks(source if source.is_file() else source / TICKS_FILE))
    )


def rows_of(table: Table) -> Iterator[Row]:
    """A table's rows, with None or an empty vector for what is unknown."""
    for start in range(0, len(table["tick"]), _BLOCK):
        block = {name: column[start : start + _BLOCK] for name, column in table.items()}
        sampled = _is_sampled(block)
        values: dict[str, list[Any]] = {}
        for name, column in block.items():
            if name in VECTORS:  # the state of a loop that diverged is NaN, and still known
                known = sampled & (name in ("x", "u")) | ~np.isnan(column).all(axis=1)
                values[name] = [
                    each if there else () for each, there in zip(column.tolist(), known, strict=True)
                ]
            else:
                kind = int if name in _WHOLE_NUMBERS else float
                values[name] = [kind(each) if each == each else None for each in column.tolist()]
        values["forced"] = [1 if each else None for each in is_forced(block)]
        for cells in zip(*values.values(), strict=True):
            yield Row(**dict(zip(values, cells, strict=True)))


def is_forced(table: Table) -> Flags:
    """The rows whose command had come, and was thrown away on request."""
    return np.asarray((table["delta"] == 0) & ~np.isnan(table["command"]).all(axis=1))


def in_unmarked_bursts(description: Mapping[str, Any], time: Array, forced: Flags) -> Flags:
    """The rows within a forced burst, in a run of a release that did not mark its `forced` drops."""
    within = np.zeros(len(time), bool)
    if (description.get("outcome") or {}).get("forced") and not forced.any():
        with contextlib.suppress(TypeError, LookupError, ValueError):  # damaged events mark nothing
            for event in stored_events(description):
                if event.kind == "burst":
                    first = np.searchsorted(time, event.time + _TINY)
                    within[first : first + int(event.values.get("drops", 0))] = True
    return within


def _is_sampled(table: Table) -> Flags:
    return np.asarray(~np.isnan(table["delta"]) & (table["skipped"] != 1))


def _blocks(path: Path) -> Iterator[Table]:
    """Some rows at a time, also after a spreadsheet has saved the file. A last line cut short is left out."""
    lines = stream_lines(path)
    block = list(itertools.islice(lines, _BLOCK))
    header, separator, meant = own_header(meaningful_lines("".join(block)), "tick")
    while True:
        rows = split_cells(meant, separator)
        if rows and not block[-1].endswith("\n") and len(rows[-1]) < len(header):
            rows.pop()
        if (table := _table(header, rows)) is None:
            damaged = next(cells for cells in rows if _table(header, [cells]) is None)
            raise InputError(f'{path}: the row "{",".join(damaged):.60}" is damaged. Restore it from a copy.')
        yield table
        if not (block := list(itertools.islice(lines, _BLOCK))):
            return
        meant = meaningful_lines("".join(block))


def _table(header: list[str], rows: list[list[str]]) -> Table | None:
    """The rows' cells as columns of numbers; None if a row is damaged. Columns that are not fadeloop's are ignored."""
    cells = dict(zip(header, itertools.zip_longest(*rows, fillvalue=""), strict=False))

    def numbers(key: str) -> Array:
        column = cells.get(key, [""] * len(rows))
        return np.array([cell.replace(",", ".").strip() or "nan" for cell in column], float)

    def vectors(name: str) -> Array:
        keys = list(
            itertools.takewhile(header.__contains__, (f"{name}{index}" for index in itertools.count()))
        )
        return np.array(list(map(numbers, keys))).reshape(len(keys), len(rows)).T

    try:
        table = {name: vectors(name) if name in VECTORS else numbers(column_key(name)) for name in _COLUMNS}
    except ValueError:
        return None
    # A tick has its state, unless it was skipped, and a row that is no tick has none.
    has_state = [bool(cell.strip()) for cell in cells.get(column_key("x_0"), [""] * len(rows))]
    is_whole = np.array_equal(has_state, _is_sampled(table))
    is_whole &= not any(np.isinf(table[name]).any() for name in _WHOLE_NUMBERS)
    return table if is_whole and np.isfinite(table["tick"] + table["time"]).all() else None
