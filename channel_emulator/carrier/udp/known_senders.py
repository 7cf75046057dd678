"""The senders that a path has heard, kept in a file so that a recorded call gets no answer after a restart either.

Without the file such a call is answered once, and nothing follows from that. So a folder that cannot be written is no
error.
"""

import contextlib
import struct
from collections.abc import Mapping
from pathlib import Path

from channel_emulator.carrier.udp.session import MOST_SENDERS
from runtime.errors import InputError
from runtime.files.writing import replacing

_HEADING = b"fadeloop senders 1\n"
_ENTRY = struct.Struct("<QQ")  # a sender's id, and the number of its newest datagram


def load_senders(path: Path | None) -> dict[int, int]:
    """What `save_senders` wrote; nothing if the file is missing or damaged."""
    with contextlib.suppress(OSError, struct.error):
        if path and path.is_file():
            with path.open("rb") as file:
                if file.read(len(_HEADING)) == _HEADING:
                    return dict(_ENTRY.iter_unpack(file.read(MOST_SENDERS * _ENTRY.size)))
    return {}


def save_senders(path: Path | None, known: Mapping[int, int]) -> None:
    """Replace the file, if there is one to keep."""
    if path and known:
        with contextlib.suppress(OSError, InputError), replacing(path) as draft:
            draft.write_bytes(_HEADING + b"".join(_ENTRY.pack(*entry) for entry in known.items()))
