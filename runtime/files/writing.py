"""Writing results where the user asks."""

import contextlib
import errno
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from runtime.errors import InputError
from runtime.files.json_values import json_safe


@contextlib.contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Write a file atomically: yields a draft's path, which replaces `path` once it is whole and on the disk."""
    draft = path.parent / f".{os.getpid()}.{path.name}"
    try:
        yield draft
        with draft.open("ab") as file:
            sync(file.fileno())
        draft.replace(path)
        with contextlib.suppress(OSError):  # Windows cannot open a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                sync(folder)
            finally:
                os.close(folder)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def sync(descriptor: int) -> None:
    """Wait until the disk has the file, where its file system can promise that."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write a file atomically where the user chose. It makes the folder, and raises InputError if writing fails."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafting(path) as draft:
            yield draft
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def json_text(content: Mapping[str, object]) -> str:
    """Strict JSON, with null for NaN and infinity."""
    return json.dumps(json_safe(content), indent=1) + "\n"


def write_json(path: Path, content: Mapping[str, object]) -> None:
    """Write `json_text`, whole or not at all."""
    write_text(path, json_text(content))


def write_mat(path: Path, content: Mapping[str, object]) -> None:
    """Write a .mat file, whole or not at all. MATLAB has no null, so None becomes NaN."""
    from scipy.io import savemat  # scipy is slow to load

    with replacing(path) as draft, draft.open("wb") as file:
        named = {name: float("nan") if value is None else value for name, value in content.items()}
        savemat(file, named, do_compression=True, oned_as="column")


def require_suffix(path: Path, flag: str, *suffixes: str) -> str:
    """The path's suffix in lower case. Raises InputError, naming `flag`, if it is none of these."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: the name must end in {' or '.join(suffixes)}.")
    return path.suffix.lower()
