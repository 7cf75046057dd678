"""One end of a UDP path. One thread reads the socket, and two others do all that can be slow."""

import contextlib
import errno
import math
import select
import socket
import threading
import time
from collections.abc import Callable

from channel_emulator.air import Received
from channel_emulator.carrier.interface import CarrierOptions
from channel_emulator.carrier.udp.interfaces import interface_towards, is_up, resolve
from channel_emulator.carrier.udp.known_senders import load_senders, save_senders
from channel_emulator.carrier.udp.local_end import Binding, LocalEnd, open_socket
from channel_emulator.carrier.udp.session import ANYONE, Route, Session, SocketAddress, probe
from channel_emulator.carrier.udp.silence import Silence, explain_silence
from runtime.errors import InputError, SettingError
from runtime.scenario.endpoints import Address, is_ip
from runtime.transport.messages import Role

# In seconds.
_POLL = 0.025  # between the reader's looks at the clock
_BUSY_GAP, _IDLE_GAP = 0.1, 0.5  # of silence before a probe, which tells a peer our new address
_BUSY_FOR = 5.0  # after a frame
_CALL_AFTER = 1.0  # of silence, as the peer may have started anew
_LOOK_EVERY = 0.2  # at the interfaces, and only while the path is silent
_RESOLVE_EVERY = 2.0  # likewise
_EXPLAIN_AFTER = 5.0  # without a first answer

_LARGEST_DATAGRAM = 2048
_MAPPED = "::ffff:"  # before an IPv4 address, on a socket that takes both kinds


class UdpPath:
    """A `Carrier` on a UDP socket. It listens at `ours`, and calls `theirs`; either is None behind NAT."""

    may_block, busy = False, 0

    def __init__(
        self,
        ours: Address | None,
        theirs: Address | None,
        side: Role,
        warn: Callable[[str], None],
        options: CarrierOptions,
    ) -> None:
        # It is never called: an interface that is down is an outage which the loop would meet too.
        self.on_failed: Callable[[bytes], None] = lambda payload: None
        self._ours, self._peer, self._warn = ours and ours.host, theirs, warn
        self._memory = options.key_folder and options.key_folder / f"{side.label}_{options.path}.seen"
        self.session = Session(options.key, side, options.path, load_senders(self._memory))
        self._targets: list[SocketAddress] = []
        if theirs and is_ip(theirs.host):
            with contextlib.suppress(OSError):  # it may name an interface that is not there yet
                self._targets = resolve(theirs)
        self._turn, self._closing = threading.Lock(), threading.Event()
        self._reader: threading.Thread | None = None
        self._told: set[object] = set()
        self._send_error: OSError | None = None
        self._probed_at = self._frame_at = -math.inf
        self._local = LocalEnd(ours, is_pinned=options.paths > 1)
        self._bound = self._wanted = self._binding()
        self.interface, self._is_down = self._local.interface, self._wanted is None
        self._socket = self._wanted and _first_socket(self._wanted, side, ours)
        if self._socket is None:
            if not options.may_be_away:
                raise InputError(self.explain().text)
            warn(f"{self.explain().text} It joins when it has one.")
        elif options.paths > 1 and ours and self._bound and not self._bound.ip:
            warn(f"{ours.host} is no address of this computer, so the routes choose this path's interface.")

    @property
    def is_away(self) -> bool:
        return self._socket is None

    def listen(self, on_received: Callable[[Received], None]) -> None:
        self._reader = threading.Thread(target=self._read, args=(on_received,), name="udp", daemon=True)
        self._reader.start()
        for slow_work in (self._watch_interface, self._find_peer):
            threading.Thread(target=slow_work, name="udp look-ups", daemon=True).start()

    def send(self, payload: bytes) -> None:
        with self._turn:
            for route in self.session.routes:
                self._send(payload, route)

    def close(self) -> None:
        self._closing.set()
        if self._reader:
            self._reader.join()
        with self._turn:
            self._close_socket()
            known = self.session.known
        save_senders(self._memory, known)

    def explain(self) -> Silence:
        """Why the other side has not answered. It may take some seconds."""
        if self._is_down:
            return Silence(
                "interface",
                f"the interface {self.interface or self._ours} is down or missing, or has no address.",
            )
        return explain_silence(self.session, self._peer, self._targets, self._send_error)

    def _send(self, payload: bytes, route: Route) -> None:
        if opened := self._socket:
            address = route.address
            if len(address) == 2 and opened.family == socket.AF_INET6:
                address = _MAPPED + address[0], address[1]
            try:
                opened.sendto(self.session.seal(payload, route.peer), address)
                self._send_error = None
            except (OSError, TypeError) as error:  # the second is for an IPv6 address on an IPv4 socket
                self._send_error = (
                    error if isinstance(error, OSError) else OSError(errno.EINVAL, "it is IPv6")
                )

    def _read(self, on_received: Callable[[Received], None]) -> None:
        while not self._closing.is_set():
            self._mend(time.perf_counter())
            if (opened := self._socket) is None:
                self._closing.wait(_POLL)
            elif select.select([opened], [], [], _POLL)[0] and (frame := self._take(opened)):
                try:
                    on_received(Received(frame))
                except Exception as error:  # nobody would see this thread end
                    self._warn_once(
                        type(error), f"an unexpected error, {error!r}. A packet that had arrived is lost."
                    )

    def _take(self, opened: socket.socket) -> bytes | None:
        """Read one datagram, and give its frame if it has one."""
        try:
            datagram, source = opened.recvfrom(_LARGEST_DATAGRAM)
        except OSError:  # Windows reports here that an earlier datagram found nobody
            return None
        with self._turn:
            frame, reply = self.session.open(datagram, _unmapped(source), now := time.perf_counter())
            if reply:
                self._send(*reply)
        self._frame_at = now if frame else self._frame_at
        return frame

    def _mend(self, now: float) -> None:
        """Move the socket to where it is wanted, and probe a silent path."""
        if (wanted := self._wanted) != self._bound:
            with self._turn, contextlib.suppress(OSError):  # a new address cannot be bound at once
                self._close_socket()
                self._socket, self._bound = wanted and open_socket(wanted), wanted
                self._probed_at = -math.inf
        if self._is_silent(now) and now - self._probed_at > self._gap(now):
            self._probed_at = now
            self.send(probe(now))
            if now - self.session.heard_at > _CALL_AFTER:
                with self._turn:
                    for address in {*self._targets, *(route.address for route in self.session.routes)}:
                        self._send(probe(now), Route(ANYONE, address))

    def _close_socket(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = self._bound = None

    def _gap(self, now: float) -> float:
        return _BUSY_GAP if now - self._frame_at < _BUSY_FOR else _IDLE_GAP

    def _is_silent(self, now: float) -> bool:
        return now - self.session.heard_at > self._gap(now)

    def _binding(self) -> Binding | None:
        return self._local.binding([target[0] for target in self._targets])

    def _watch_interface(self) -> None:
        while not self._closing.wait(_LOOK_EVERY):
            if self.session.has_news:
                with self._turn:
                    self.session.has_news = False
                    known, routes = self.session.known, self.session.routes
                save_senders(self._memory, known)
                towards = interface_towards(routes[-1].address) if routes else None
                self.interface = (self._bound and self._bound.ip and self._local.interface) or towards
            if self._is_down or self._is_silent(time.perf_counter()):
                self._wanted = self._binding()
                self.interface = self.interface or self._local.interface
                is_down = self._wanted is None or bool(self.interface and not is_up(self.interface))
                if is_down != self._is_down:
                    self._is_down = is_down
                    news = "is down. Its packets are drops until it returns" if is_down else "is up"
                    self._warn(f"the interface {self.interface or self._ours} {news}.")

    def _find_peer(self) -> None:
        """Look the peer's name up again while it is silent, as it may have moved. Say why if it never answers."""
        explain_at = time.perf_counter() + _EXPLAIN_AFTER
        while not self._closing.is_set():
            if self._peer and time.perf_counter() - self.session.heard_at > _CALL_AFTER:
                with contextlib.suppress(OSError):
                    self._targets, self._probed_at = resolve(self._peer), -math.inf
            if not self.session.routes and time.perf_counter() > explain_at:
                silence = self.explain()
                if not (self.session.routes or self._closing.is_set()):
                    self._warn_once(*silence)
            self._closing.wait(_RESOLVE_EVERY)

    def _warn_once(self, topic: object, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self._warn(text)


def _unmapped(source: SocketAddress) -> SocketAddress:
    return (source[0].removeprefix(_MAPPED), source[1]) if source[0].startswith(_MAPPED) else source


def _first_socket(binding: Binding, side: Role, ours: Address | None) -> socket.socket:
    try:
        return open_socket(binding)
    except OSError as error:
        problem = f"cannot be listened at ({error.strerror}). Check the address, and use a port above 1023."
        if error.errno == errno.EADDRINUSE:
            problem = "is in use. Stop what holds it, or choose another port. On two computers, give each its --side."
        raise SettingError(f"radio.{side.label.replace('bridge', 'port')}", f"({ours}) {problem}") from None
