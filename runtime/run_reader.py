"""Reading a run folder, also one whose run was killed."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from runtime.errors import InputError
from runtime.recording import RUN_FILE, RUN_FORMAT, TICKS_FILE, Row
from runtime.text import read_text

_MAX_RUN_FILE_BYTES = 500_000_000
_WHOLE_NUMBERS = ("delta", "theta", "theta_used", "late", "theta_measured", "skipped")


def read_run_file(folder: Path) -> dict[str, Any]:
    path = folder / RUN_FILE
    if not path.is_file():
        raise InputError(f"{folder}: is not a run folder, as it has no {RUN_FILE}. Runs are kept in runs/.")
    try:
        content: dict[str, Any] = json.loads(read_text(path, _MAX_RUN_FILE_BYTES))
        newer = content["format"] > RUN_FORMAT
        content["scenario"]["plant"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged or not fadeloop's. Restore it from a copy.") from None
    if newer:
        raise InputError(f"{path}: format {content['format']} is newer than this fadeloop. Upgrade fadeloop.")
    return content


def read_rows(folder: Path) -> Iterator[Row]:
    """Every whole row, in bounded memory. A last line that was cut short is left out."""
    path = folder / TICKS_FILE
    try:
        with path.open(encoding="utf-8-sig") as file:
            header = file.readline().strip().split(",")
            for line in file:
                if line.endswith("\n") and line.strip():
                    yield _row(dict(zip(header, line.strip().split(","), strict=True)))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (ValueError, KeyError):
        raise InputError(f"{path}: is not as fadeloop wrote it. Restore it from a copy.") from None


def _row(named: dict[str, str]) -> Row:
    known = {name: float(text) for name, text in named.items() if text}
    x, command, u = (
        [value for name, value in known.items() if name.startswith(prefix)]
        for prefix in ("x_", "command_", "u_")
    )
    flags = {name: int(known[name]) for name in _WHOLE_NUMBERS if name in known}
    row = Row(int(known["tick"]), known["time"], x, command, u, **flags)
    return row._replace(lateness=known.get("lateness"), latency=known.get("latency"))
