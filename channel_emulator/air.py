"""What travels by radio: compact frames, authenticated by a keyed check. See docs/protocol.md.

The check covers the direction and the pair's number for the run, which are not sent. So a neighbour's frame, a
forged one, one from another run and one turned back on its sender all fail it.
"""

import enum
import hashlib
import hmac
import math
import struct
from collections.abc import Container
from typing import NamedTuple

from runtime.transport.messages import Role

_HEADER = struct.Struct("<BI")  # kind, and the tick's low 32 bits
TAG_BYTES = 8  # a guess passes once in 2⁶⁴, and the frame stays short


class Kind(enum.IntEnum):
    """What a frame carries. The value is its first byte."""

    HELLO = 1
    SAMPLE = 2
    COMMAND = 3
    ACK = 4
    STOP = 5
    PING = 6
    SURVEY = 7
    SURVEY_ECHO = 8
    CHECK = 9
    SURVEY_FAILED = 10
    FULL_SAMPLE = 11
    AFTER_SILENCE = 12
    OVERTAKEN = 13
    TRIP_OUT = 14
    TRIP_BACK = 15


SAMPLES, COMMANDS = (Kind.SAMPLE, Kind.FULL_SAMPLE), (Kind.COMMAND, Kind.AFTER_SILENCE)
OF_A_TICK = (*SAMPLES, *COMMANDS, Kind.ACK)
OF_A_TRIP = (Kind.TRIP_OUT, Kind.TRIP_BACK)  # of a survey of round trips
BEFORE_A_RUN = (
    Kind.HELLO,
    Kind.CHECK,
    Kind.PING,
    Kind.SURVEY,
    Kind.SURVEY_ECHO,
    Kind.SURVEY_FAILED,
    *OF_A_TRIP,
)


class AirFrame(NamedTuple):
    """A frame's content, without its check."""

    kind: int
    tick: int
    body: bytes = b""


class Received(NamedTuple):
    """A payload from the link, with its signal strength if the carrier measures one."""

    payload: bytes
    rssi: int | None = None  # dBm
    noise: int | None = None  # dBm, from radios that can sample it
    pair: int = 0  # the path by which it came

    @property
    def level(self) -> int | None:
        """What a scenario's thresholds are compared with."""
        return None if self.rssi is None else self.rssi - (self.noise or 0)


def frame_size(body_bytes: int) -> int:
    """The bytes of a whole frame around a body of this size."""
    return _HEADER.size + body_bytes + TAG_BYTES


def command_size(inputs: int) -> int:
    """The bytes of a command's frame: the θ that was used, and a float32 for each input."""
    return frame_size(1 + 4 * inputs)


def tick_of(payload: bytes, kinds: Container[int] = OF_A_TICK) -> int | None:
    """The low bits of the tick that a frame is for. None if it is not of these kinds."""
    kind, tick = _HEADER.unpack_from(payload) if len(payload) >= _HEADER.size else (0, None)
    return tick if kind in kinds else None


def pack_floats(values: tuple[float, ...]) -> bytes | None:
    """The values as little-endian float32; None if one is too large for that."""
    try:
        return struct.pack(f"<{len(values)}f", *values)
    except OverflowError:
        return None


def unpack_floats(body: bytes, count: int) -> tuple[float, ...] | None:
    """The body's float32 values; None unless there are exactly `count`, all finite."""
    values = struct.unpack(f"<{count}f", body) if len(body) == 4 * count else None
    return values if values and math.isfinite(sum(values)) else None


def keyed_tag(keyed: "hashlib.blake2s", data: bytes) -> bytes:
    """The check of some data, from a hash that has its key. Copying one is quicker than keying a new one."""
    copy = keyed.copy()
    copy.update(data)
    return copy.digest()


class FrameAuthenticator:
    """Adds the keyed check to one side's outgoing frames, and verifies it on incoming ones."""

    def __init__(self, key: bytes, side: Role) -> None:
        self._hash, self._ours = hashlib.blake2s(key=key, digest_size=TAG_BYTES), side is Role.ACTUATOR_BRIDGE

    def sign(self, frame: AirFrame, run: int | None) -> bytes:
        """The frame's bytes with their check, ready for the radio."""
        data = _HEADER.pack(frame.kind, frame.tick % 2**32) + frame.body
        return data + self._tag(data, run, frame.tick >> 32, self._ours)

    def verify(self, payload: bytes, run: int | None, near: int = 0) -> AirFrame | None:
        """The frame in a payload, or None if it fails the check. `near`, a recent tick, gives the tick's high bits."""
        data, tag = payload[:-TAG_BYTES], payload[-TAG_BYTES:]
        if len(data) < _HEADER.size:
            return None
        kind, tick = _HEADER.unpack_from(data)
        if kind not in BEFORE_A_RUN:
            tick += max(0, round((near - tick) / 2**32)) << 32
        if not hmac.compare_digest(tag, self._tag(data, run, tick >> 32, not self._ours)):
            return None
        return AirFrame(kind, tick, data[_HEADER.size :])

    def _tag(self, data: bytes, run: int | None, era: int, from_actuator: bool) -> bytes:
        context = struct.pack("<?QI", from_actuator, 0 if data[0] in BEFORE_A_RUN else run or 0, era)
        return keyed_tag(self._hash, context + data)


class ReplayWindow:
    """Rejects replays: each number is accepted once, in any order, unless it is `size` or more behind the newest.

    All numbers up to `newest` count as seen from the start.
    """

    def __init__(self, size: int, newest: int = -1) -> None:
        self.newest, self._size, self._all = newest, size, 2**size - 1
        self.seen = self._all  # bit i stands for the number that is i before the newest

    def accept(self, number: int) -> bool:
        """Record a number. False if it was seen before, or is too old."""
        if number > self.newest:
            self.seen, self.newest = self.seen << min(number - self.newest, self._size) & self._all, number
        age = self.newest - number
        if age >= self._size or self.seen >> age & 1:
            return False
        self.seen |= 1 << age
        return True
