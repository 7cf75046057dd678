"""Reading the files that fadeloop stores. Each states the version of its format."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from runtime.errors import InputError, SettingError
from runtime.files.text import read_text
from runtime.limits import MAX_MATRIX_FILE_BYTES

Stored = TypeVar("Stored")
_DAMAGED = "is damaged or not fadeloop's. Restore it from a copy."


class NewerFormatError(InputError):
    """A later release of fadeloop wrote this file, in a format that this one cannot read."""

    def __init__(self, source: Path | str, version: float, newest: int) -> None:
        super().__init__(f"{source}: format {version} is newer than this fadeloop reads. Upgrade fadeloop.")
        self.version, self.newest = version, newest


def check_format(source: Path | str, version: object, newest: int) -> None:
    """Raise NewerFormatError for a version above `newest`. One that is no number is left to the file's own checks."""
    if isinstance(version, int | float) and version > newest:
        raise NewerFormatError(source, version, newest)


def load_stored(
    path: Path,
    newest: int,
    build: Callable[[dict[str, Any]], Stored],
    *,
    if_damaged: str = _DAMAGED,
    max_bytes: int = MAX_MATRIX_FILE_BYTES,
) -> Stored:
    """What `build` makes of a JSON file of a known format. A missing key or a wrong type there means damage."""
    text = read_text(path, max_bytes)
    try:
        content = json.loads(text)
        if not isinstance(version := content["format"], int | float):
            raise TypeError(version)
        check_format(path, version, newest)
        return build(content)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, SettingError):
        raise InputError(f"{path}: {if_damaged}") from None
