"""Reading a run folder, also one whose run was killed."""

import itertools
import json
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.files.tables import column_key, meaningful_lines, own_header, split_cells
from runtime.files.text import read_text, stream_lines
from runtime.model.arrays import Array
from runtime.recording.feed import Outcome
from runtime.recording.folder import RUN_FILE, RUN_FORMAT, TICKS_FILE
from runtime.recording.rows import VECTORS, Columns, Row
from runtime.scenario.secrets import without_secrets

_MAX_RUN_FILE_BYTES = 500_000_000
_BLOCK = 2000
_WHOLE_NUMBERS = {
    name: column_key(name) for name in ("delta", "theta", "theta_used", "late", "theta_measured", "skipped")
}
_COLUMN = re.compile("(" + "|".join(map(column_key, Row._fields)) + r")\d*")


def read_run_file(folder: Path) -> dict[str, Any]:
    """The content of run.json, checked."""
    path = folder / RUN_FILE
    if not path.is_file():
        raise InputError(f"{folder}: is not a run folder, as it has no {RUN_FILE}. Runs are kept in runs/.")
    try:
        content: dict[str, Any] = json.loads(read_text(path, _MAX_RUN_FILE_BYTES))
        newer = content["format"] > RUN_FORMAT
        content["scenario"]["plant"]
        content["scenario"] = without_secrets(content["scenario"])  # the first release wrote them down
        if content.get("outcome") and not newer:
            Outcome.from_dict(content["outcome"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged or not fadeloop's. Restore it from a copy.") from None
    if newer:
        raise InputError(f"{path}: format {content['format']} is newer than this fadeloop. Upgrade fadeloop.")
    return content


def read_rows(folder: Path) -> Iterator[Row]:
    """Every whole row, in bounded memory, also after a spreadsheet has saved it. A last line cut short is left out."""
    path = folder / TICKS_FILE
    lines = stream_lines(path)
    block = list(itertools.islice(lines, _BLOCK))
    header, separator, meant = own_header(meaningful_lines("".join(block)), "tick")
    while block:
        rows = split_cells(meant, separator)
        if rows and not block[-1].endswith("\n") and len(rows[-1]) < len(header):
            rows.pop()
        for cells in rows:
            try:
                yield _row(dict(zip(header, cells, strict=False)))
            except (ValueError, KeyError, OverflowError):
                raise InputError(
                    f'{path}: the row "{",".join(cells):.60}" is damaged. Restore it from a copy.'
                ) from None
        block = list(itertools.islice(lines, _BLOCK))
        meant = meaningful_lines("".join(block))


def has_readings(folder: Path) -> bool:
    """Whether ticks.csv has the columns `y_0` and on."""
    text = "".join(itertools.islice(stream_lines(folder / TICKS_FILE), _BLOCK))
    return column_key("y_0") in own_header(meaningful_lines(text), "tick")[0]


def read_matrix(folder: Path, columns: Columns) -> Array:
    """Every whole row as [row][column], with NaN where a value is unknown."""
    try:
        return _matrix_as_written(folder / TICKS_FILE, columns.names)
    except (ValueError, OSError):
        pass  # a spreadsheet has saved it, or it is damaged; `read_rows` copes, or says what is wrong
    values = array("d")
    for row in read_rows(folder):
        cells = columns.cells(row)
        if len(cells) != len(columns.names) or (row.delta is not None and not (row.skipped or row.x)):
            raise InputError(
                f"{folder / TICKS_FILE}: does not match the run's scenario. Restore it from a copy."
            )
        values.extend(math.nan if cell is None else cell for cell in cells)
    return np.array(values).reshape(-1, len(columns.names))


def _matrix_as_written(path: Path, names: list[str]) -> Array:
    """Many times as fast as `read_rows`, for a night's run. ValueError unless the file is as the recorder left it."""
    blocks = [np.empty((0, len(names)))]
    with path.open(encoding="ascii") as file:
        if file.readline() != ",".join(names) + "\n":
            raise ValueError
        while lines := list(itertools.islice(file, _BLOCK)):
            if not lines[-1].endswith("\n") and lines[-1].count(",") < len(names) - 1:
                lines.pop()
            text = ("".join(lines) + "\n").replace(",,", ",nan,").replace(",,", ",nan,")
            if filled := text.replace(",\n", ",nan\n").split():
                blocks.append(np.loadtxt(filled, delimiter=",", comments=None, ndmin=2))
    matrix = np.concatenate(blocks)
    column = dict(zip(names, matrix.T, strict=True))
    sampled = ~np.isnan(column["delta"]) & (column["skipped"] != 1)
    flags = matrix[:, [names.index(name) for name in _WHOLE_NUMBERS]]
    if (
        not np.isfinite(matrix[:, :2]).all()
        or np.isinf(flags).any()
        or np.isnan(column["x_0"][sampled]).any()
    ):
        raise ValueError
    return matrix


def _row(named: dict[str, str]) -> Row:
    known = {
        name: float(text.replace(",", "."))
        for name, text in named.items()
        if _COLUMN.fullmatch(name) and text.strip()
    }
    x, command, u, y = (_vector(known, name) for name in VECTORS)
    flags = {name: int(known[key]) for name, key in _WHOLE_NUMBERS.items() if key in known}
    row = Row(int(known["tick"]), known["time"], x, command, u, y=y, **flags)
    return row._replace(
        lateness=known.get("lateness"), latency=known.get("latency"), reference=known.get("reference")
    )


def _vector(known: dict[str, float], name: str) -> list[float]:
    values: list[float] = []
    while (key := f"{name}{len(values)}") in known:
        values.append(known[key])
    return values
