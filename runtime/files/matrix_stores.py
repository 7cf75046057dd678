"""The variables saved in .mat, .npz, .npy and JSON files."""

import io
import json
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError
from runtime.files.stored import check_format
from runtime.files.text import read_bytes, read_text
from runtime.limits import MAX_MAGNITUDE, MAX_MATRIX_ENTRIES, MAX_MATRIX_FILE_BYTES
from runtime.model.arrays import Array

GAINS_FORMAT = 1
SUFFIXES = (".mat", ".npz", ".npy", ".json")
OCTAVE_CURE = "In Octave, save it with save -v7."
_OBJECT_CURE = "In MATLAB, take its matrices out with [A, B] = ssdata(sys), and save those with -v7."
_MOST_UNPACKED = 5 * MAX_MATRIX_FILE_BYTES  # a workspace may hold long recordings beside the model
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15


def read_variables(path: Path) -> dict[str, Any]:
    """A file's variables by name. A field of a MATLAB struct has a name like "plant.A"."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        return _from_json(path)
    data = read_bytes(path, MAX_MATRIX_FILE_BYTES)
    try:
        return _from_mat(data) if suffix == ".mat" else _from_numpy(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception:  # the readers raise a dozen kinds on a damaged file
        cure = "In MATLAB, save it with -v7." if suffix == ".mat" else "Save plain arrays."
        raise InputError(f"{path}: cannot be read as a {suffix} file. {cure}") from None


def stated_rate(path: Path) -> float | None:
    """The `rate_hz` beside saved gains, or that of a recorded run's scenario."""
    variables = read_variables(path) if path.suffix.lower() in SUFFIXES else {}
    scenario = variables.get("scenario")
    rate = (scenario if isinstance(scenario, dict) else variables).get("rate_hz")
    if isinstance(rate, np.ndarray) and rate.size == 1:
        rate = rate.item()
    return float(rate) if isinstance(rate, int | float) and 0 < rate <= MAX_MAGNITUDE else None


def real_array(name: str, value: Any) -> Array:
    """A saved variable, dense or sparse, if it is a matrix of real numbers."""
    if _is_object(value):
        raise InputError(f"{name} is a MATLAB object, which only MATLAB can open. {_OBJECT_CURE}")
    if math.prod(value.shape) > MAX_MATRIX_ENTRIES:
        raise InputError(f"{name} has over {MAX_MATRIX_ENTRIES} entries. Reduce the model.")
    array = value.toarray() if hasattr(value, "toarray") else value
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} is not a matrix of real numbers. Save the matrices themselves.")
    return np.asarray(array, dtype=float)


def _from_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path, MAX_MATRIX_FILE_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}). Save it again.") from None
    if not isinstance(content, dict):
        return {"": content}
    check_format(path, content.get("format"), GAINS_FORMAT)
    return content


def _from_numpy(data: bytes) -> dict[str, Any]:
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_unpacked(sum(part.file_size for part in archive.infolist()))
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)


def _from_mat(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat  # scipy is slow to load

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("is in MATLAB's -v7.3 format, which is not read. In MATLAB, save it with -v7.")
    if data.startswith((b"# Created by Octave", b"# name:", b"Octave-1-")):
        raise InputError(f"is in Octave's own format, which is not read. {OCTAVE_CURE}")
    for size in _unpacked_so_far(data):
        _check_unpacked(size)
    with warnings.catch_warnings(action="ignore"):  # every object is called "None", and scipy warns of that
        saved = loadmat(io.BytesIO(data))
    variables = {
        name: value
        for top, content in saved.items()
        if not top.startswith("__")
        for name, value in _fields(top, content)
    }
    if variables and all(map(_is_object, variables.values())):
        raise InputError(f"holds a MATLAB object, which only MATLAB can open. {_OBJECT_CURE}")
    return variables


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if _is_object(value) or not isinstance(value, np.ndarray) or not value.dtype.names or value.size != 1:
        yield "(a MATLAB object)" if name == "None" else name, value
        return
    for field in value.dtype.names:
        yield from _fields(f"{name}.{field}", value[field].item())


def _is_object(value: object) -> bool:
    return type(value).__name__ in ("MatlabOpaque", "MatlabObject", "MatlabFunction")


def _unpacked_so_far(data: bytes) -> Iterator[int]:
    """The running size of a .mat file's compressed variables, found without keeping them."""
    if data[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] not in (b"IM", b"MI"):
        return
    order = "<" if data[_MAT_HEADER_BYTES - 2] == ord("I") else ">"
    at, total = _MAT_HEADER_BYTES, 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind == _MAT_COMPRESSED:
            tag = zlib.decompressobj().decompress(data[at + 8 : at + 8 + size], 8)
            total += struct.unpack(f"{order}II", tag)[1]
            yield total
        at += 8 + size


def _check_unpacked(size: int) -> None:
    if size > _MOST_UNPACKED:
        raise InputError(f"is over {_MOST_UNPACKED / 1e6:g} MB when unpacked. Save only the matrices.")
