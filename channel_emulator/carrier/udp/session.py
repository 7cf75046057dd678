"""Which datagrams to believe, and where the other side is. No I/O. docs/protocol.md has the format.

Each end draws an id when it opens, and numbers its datagrams. One that names our id was made since we opened, so no
clock is needed to tell it from a recording. A peer learns our id by a call, which is a probe that names nobody.
"""

import hashlib
import hmac
import itertools
import math
import secrets
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from channel_emulator.air import TAG_BYTES, ReplayWindow, keyed_tag
from runtime.transport.messages import Role

SocketAddress: TypeAlias = tuple[Any, ...]
ANYONE = 0  # the receiver of a call
MOST_SENDERS = 1024  # whose datagrams are remembered
_TRAILER = struct.Struct("<QQQ")  # the sender's id, the receiver's, and the datagram's number
_STAMP = struct.Struct("<d")  # when a probe was sent, on its sender's clock
_PROBE, _ECHO = b"\0?", b"\0!"  # no air frame begins with 0
_CALL_BYTES = len(_PROBE) + _STAMP.size + _TRAILER.size + TAG_BYTES
MAX_PAYLOAD = 1232 - _TRAILER.size - TAG_BYTES  # IPv6 promises to carry a datagram of 1,232 bytes whole
_WINDOW = 1024  # datagrams that may overtake one
_LINGER = 1.0  # seconds for which an address is still sent to, once another has been heard
_MOST_ROUTES = 4
_ROUND_TRIPS_KEPT = 1024


class Route(NamedTuple):
    """A peer's id, and an address from which it was heard."""

    peer: int
    address: SocketAddress


class Heard(NamedTuple):
    """What a datagram brought: a frame for the bridge, or a payload to send back, or neither."""

    frame: bytes | None = None
    reply: tuple[bytes, Route] | None = None


class Session:
    """One end of one path. `known` gives the newest datagram of each sender that an earlier session heard."""

    def __init__(self, key: bytes, side: Role, path: int, known: Mapping[int, int]) -> None:
        self.routes: list[Route] = []  # frames go to all of them, as by radio
        self._last_heard: dict[Route, tuple[float, int]] = {}  # when, and the number of that datagram
        self.round_trips: dict[float, float] = {}  # of our probes, by when each was sent
        self.heard_at = -math.inf
        self.has_news = False  # whether a call or a new route has come, since the owner cleared this
        self.caller: SocketAddress | None = None  # the last that had our key
        self.stranger: SocketAddress | None = None  # the last that called with another key
        self.hears_own_side = False  # whether such a call was made with our key, but by this same side
        is_actuator = side is Role.ACTUATOR_BRIDGE
        self._our_hash, self._their_hash = (
            hashlib.blake2s(bytes([from_actuator, path]), key=key, digest_size=TAG_BYTES, person=b"datagram")
            for from_actuator in (is_actuator, not is_actuator)
        )
        self._id, self._numbers = secrets.randbits(63) + 1, itertools.count()
        self._windows = {sender: ReplayWindow(_WINDOW, newest) for sender, newest in known.items()}

    @property
    def known(self) -> dict[int, int]:
        """The number of each sender's newest datagram."""
        return {sender: window.newest for sender, window in self._windows.items()}

    def seal(self, payload: bytes, receiver: int) -> bytes:
        """The datagram that carries a payload to a peer."""
        data = payload + _TRAILER.pack(self._id, receiver, next(self._numbers))
        return data + keyed_tag(self._our_hash, data)

    def open(self, datagram: bytes, source: SocketAddress, now: float) -> Heard:
        """Judge a datagram. A forged or a repeated one brings nothing, and takes no memory."""
        data, tag = datagram[:-TAG_BYTES], datagram[-TAG_BYTES:]
        if len(data) <= _TRAILER.size or not hmac.compare_digest(tag, keyed_tag(self._their_hash, data)):
            if len(datagram) == _CALL_BYTES and datagram.startswith(_PROBE):
                self.stranger = source
                self.hears_own_side |= hmac.compare_digest(tag, keyed_tag(self._our_hash, data))
            return Heard()
        payload, (sender, receiver, number) = data[: -_TRAILER.size], _TRAILER.unpack(data[-_TRAILER.size :])
        if receiver not in (self._id, ANYONE):
            return Heard()
        window, route = self._window_of(sender), Route(sender, source)
        is_fresh = window.accept(number)
        is_new_route = receiver == self._id and self._keep(
            route, number, is_fresh and number == window.newest, now
        )
        if not is_fresh:
            return Heard()
        if receiver == self._id:
            self.heard_at = now
        else:
            self.caller, self.has_news = source, True
        if payload.startswith(_PROBE):
            return Heard(reply=(_ECHO + payload[len(_PROBE) :], route) if number == window.newest else None)
        if payload.startswith(_ECHO) and len(payload) == len(_ECHO) + _STAMP.size:
            self._time_probe(_STAMP.unpack_from(payload, len(_ECHO))[0], now)
            return Heard(reply=(probe(now), route) if is_new_route else None)  # so that it has a route too
        return Heard(frame=payload if receiver == self._id else None)

    def _window_of(self, sender: int) -> ReplayWindow:
        """A sender's window. The one that is forgotten to make room is the longest unheard."""
        window = self._windows.pop(sender) if sender in self._windows else ReplayWindow(_WINDOW)
        self._windows[sender] = window
        if len(self._windows) > MOST_SENDERS:
            del self._windows[next(iter(self._windows))]
        return window

    def _keep(self, route: Route, number: int, is_newest: bool, now: float) -> bool:
        """Note a datagram's route. True if it is new.

        Only a sender's newest datagram opens a route. Any that is new to that route keeps it alive, so whoever sends
        quicker copies from elsewhere gets copies of our frames, and takes none away.
        """
        last, is_new = self._last_heard, route not in self._last_heard
        if not (is_newest if is_new else number > last[route][1]):
            return False
        if is_new and len(last) == _MOST_ROUTES:
            quietest = min(last, key=last.__getitem__)
            del last[quietest if now - last[quietest][0] > _LINGER else next(reversed(last))]
        last[route], self.has_news = (now, number), self.has_news or is_new
        if is_new or len(last) > 1:  # replaced at one stroke, as other threads read it
            self.routes = [each for each, (heard, _) in last.items() if now - heard < _LINGER]
        return is_new

    def _time_probe(self, sent: float, now: float) -> None:
        self.round_trips.setdefault(sent, now - sent)
        if len(self.round_trips) > _ROUND_TRIPS_KEPT:
            del self.round_trips[next(iter(self.round_trips))]


def probe(now: float) -> bytes:
    """The payload that asks for an echo. It keeps a NAT's mapping open, and times the round trip."""
    return _PROBE + _STAMP.pack(now)
