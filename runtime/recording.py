"""The run folder: run.json and ticks.csv. See docs/recordings.md."""

import json
import math
import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from runtime.errors import InputError

RUN_FORMAT = 1
STUDY_FORMAT = 1  # of saved sweeps and simulations
RUN_FILE, TICKS_FILE, RESERVE_FILE = "run.json", "ticks.csv", ".reserve"


class Row(NamedTuple):
    """One line of ticks.csv. An empty vector or None is an unknown value."""

    tick: int
    time: float
    x: Sequence[float]
    command: Sequence[float]
    u: Sequence[float]
    delta: int | None = None
    theta: int | None = None
    theta_used: int | None = None
    late: int | None = None
    lateness: float | None = None
    latency: float | None = None
    theta_measured: int | None = None
    skipped: int | None = None


def columns(states: int, inputs: int) -> list[str]:
    sizes = {"x": states, "command": inputs, "u": inputs}
    vectors = [f"{name}_{index}" for name, size in sizes.items() for index in range(size)]
    return [*Row._fields[:2], *vectors, *Row._fields[5:]]


def cells(row: Row, states: int) -> tuple[float | None, ...]:
    """The row's values in the order of `columns`."""
    unknown = (None,)
    return (*row[:2], *(row.x or unknown * states), *(row.command or unknown * len(row.u)), *row.u, *row[5:])


def csv_line(row: Row, states: int) -> str:
    return ",".join(map(repr, cells(row, states))).replace("None", "") + "\n"


def claim_folder(out: Path | None) -> Path:
    """Create a run folder, or take an empty one. Making ticks.csv is the claim, so two runs cannot share."""
    stamp = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    names = (Path("runs", f"{stamp}-{number}" if number > 1 else stamp) for number in range(1, 1000))
    for folder in [out] if out else names:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not any(folder.iterdir()):
                (folder / TICKS_FILE).touch(exist_ok=False)
                return folder
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror}). Choose another --out."
            ) from None
    raise InputError(f"{out}: already exists, and a run is never overwritten. Choose another --out.")


def release_unused_folder(folder: Path) -> None:
    """Undo the claim of a run that never began, so that the same --out works once the cause is cured."""
    ticks = folder / TICKS_FILE
    if list(folder.iterdir()) == [ticks] and ticks.stat().st_size == 0:
        ticks.unlink()
        folder.rmdir()


def strict(value: Any) -> Any:
    """The value with None for each NaN and infinity, which JSON does not have."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [strict(each) for each in value]
    return strict(value.tolist()) if hasattr(value, "tolist") else value


def write_run_file(folder: Path, content: dict[str, Any]) -> None:
    """Replace run.json in one step, so that a crash or a full disk leaves the earlier one whole."""
    draft = folder / f".{RUN_FILE}.{os.getpid()}"
    try:
        draft.write_text(json.dumps(strict(content), indent=1) + "\n", encoding="utf-8")
        draft.replace(folder / RUN_FILE)
    finally:
        draft.unlink(missing_ok=True)


def tick_message(row: Row, start: float) -> dict[str, Any]:
    """A row for other tools: numbers only, with unknown values left out, at a Unix time."""
    known = {name: value for name, value in row._asdict().items() if value not in (None, (), [])}
    return dict(strict({"timestamp": start + row.time, **known}))
