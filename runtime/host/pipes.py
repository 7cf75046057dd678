"""Typed records over a pipe. They are pickled, so both ends must be ours: a process and its own child."""

import os
import pickle
import threading
from collections.abc import Iterator

_LENGTH_BYTES = 4
_CHUNK = 1 << 16


class RecordPipe:
    """The writing end of a pipe of records. Several threads may share it."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._turn = descriptor, threading.Lock()

    def send(self, *records: object) -> None:
        """Write the records. It blocks while the pipe is full, and raises OSError once the reader has gone."""
        data = b"".join(
            len(body).to_bytes(_LENGTH_BYTES, "little") + body for body in map(pickle.dumps, records)
        )
        with self._turn:
            write_all(self._descriptor, data)


def read_records(descriptor: int) -> Iterator[object]:
    """Records until the pipe closes. Unbuffered, so that a blocked reader cannot hold up exit."""
    pending = bytearray()
    while chunk := os.read(descriptor, _CHUNK):
        pending += chunk
        while len(pending) >= (end := _LENGTH_BYTES + int.from_bytes(pending[:_LENGTH_BYTES], "little")):
            yield pickle.loads(pending[_LENGTH_BYTES:end])
            del pending[:end]


def take_standard_input() -> int:
    """Move standard input to a descriptor of its own, and leave the null device in its place.

    On Windows, the libraries under NumPy and SciPy examine standard input as they load, and hang while a
    thread is reading it. After this no thread is, so an import is safe at any time, a driver's too.
    """
    taken = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return taken


def write_all(descriptor: int, data: bytes) -> None:
    """`os.write`, repeated until every byte has gone."""
    view = memoryview(data)
    while view:
        view = view[os.write(descriptor, view) :]
