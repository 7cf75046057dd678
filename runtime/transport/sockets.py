"""A node's ZeroMQ sockets. Each node binds one inbox, and connects an outbox to each peer's inbox."""

import contextlib
import ipaddress
import select
import threading
from collections.abc import Callable, Mapping
from typing import Protocol

import zmq

from runtime.errors import InputError, SettingError
from runtime.scenario.endpoints import is_loopback, split_endpoint
from runtime.scenario.settings import NetworkSettings, Settings
from runtime.transport import topology
from runtime.transport.curve import Curve
from runtime.transport.messages import MAX_MESSAGE_BYTES, Digest, Message, Role, decode, encode

FREE_PORT = "tcp://127.0.0.1:0"
_FIRST_DEFAULT_PORT = 5710
_QUEUE = 256
_BLOCKING_WAIT_MS = 100
_GOODBYE_MS = 200
# Plain integers: pyzmq's enums cost microseconds each time they are combined.
_EVENTS, _POLLIN, _NOBLOCK = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.NOBLOCK)


class Port(Protocol):
    """A node's view of the network."""

    def send(self, peer: Role, message: Message) -> None:
        """Send without blocking. A message to an absent or swamped peer is dropped.

        But nothing overtakes a `Digest`, or its node could join unchecked.
        """

    def receive(self, timeout: float | None) -> Message | None:
        """The next valid message, or None. With no timeout, it waits a tenth of a second at most."""


def endpoint_of(network: NetworkSettings, role: Role, default: str | None = None) -> str:
    """Where this node listens: as the scenario says, else `default`, else its usual loopback port."""
    chosen: str | None = getattr(network, role.label)
    return chosen or default or f"tcp://127.0.0.1:{_FIRST_DEFAULT_PORT + role}"


def _bind_address(host: str) -> str:
    """The address to bind for a host. ZeroMQ binds no names, so a node known by name listens on every interface."""
    try:
        return str(ipaddress.IPv4Address(host))
    except ValueError:
        return "127.0.0.1" if host == "localhost" else "0.0.0.0"


class ZmqPort:
    """A `Port` on ZeroMQ. It binds at once; `endpoint` is the address that it got.

    Any thread may send. Only one may receive.
    """

    def __init__(self, settings: Settings, role: Role, endpoint: str, warn: Callable[[str], None]) -> None:
        host, port = split_endpoint(role.label, endpoint)
        self.polls = 0  # a sign of life
        self._curve = _curve_for(settings, role, warn)
        self._context = zmq.Context()
        self._outboxes: dict[Role, zmq.Socket[bytes]] = {}
        self._owed: dict[Role, Digest] = {}
        self._sending = threading.Lock()  # a ZeroMQ socket must never be used by two threads at once
        # The receiver binds, because only a bound socket recovers from an oversized frame.
        self._inbox: zmq.Socket[bytes] = self._context.socket(zmq.PULL)
        self._inbox.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._inbox.setsockopt(zmq.RCVHWM, _QUEUE)
        self._inbox.setsockopt(zmq.RCVTIMEO, _BLOCKING_WAIT_MS)
        try:
            if self._curve and not is_loopback(host):
                self._curve.guard(self._inbox)
            self._inbox.bind(f"tcp://{_bind_address(host)}:{port or '*'}")
        except InputError:
            self.close()
            raise
        except zmq.ZMQError as error:
            self.close()
            problem = (
                "is in use. Stop what holds it, or choose another port."
                if error.errno == zmq.EADDRINUSE  # on Windows, not the errno module's number
                else f"cannot be bound here ({error.strerror}). Give an address of this machine."
            )
            raise SettingError(f"network.{role.label}", f"({endpoint}) {problem}") from None
        bound = self._inbox.getsockopt_string(zmq.LAST_ENDPOINT)
        self.endpoint = f"tcp://{host}:{bound.rpartition(':')[2]}"
        self._signal = [int(self._inbox.getsockopt(zmq.FD))]

    def connect(self, peers: Mapping[Role, str]) -> None:
        """Open an outbox to each peer."""
        for peer, endpoint in peers.items():
            outbox = self._outboxes[peer] = self._context.socket(zmq.PUSH)
            # Without IMMEDIATE, messages for an absent peer queue up and are replayed when it returns.
            outbox.setsockopt(zmq.IMMEDIATE, 1)
            outbox.setsockopt(zmq.SNDHWM, _QUEUE)
            outbox.setsockopt(zmq.RECONNECT_IVL, 20)
            if not is_loopback(split_endpoint(peer.label, endpoint)[0]):
                # After a cut, TCP would retry for minutes; a heartbeat makes it connect anew.
                outbox.setsockopt(zmq.HEARTBEAT_IVL, 500)
                outbox.setsockopt(zmq.HEARTBEAT_TIMEOUT, 2000)
                outbox.setsockopt(zmq.CONNECT_TIMEOUT, 1000)
                if self._curve:
                    self._curve.introduce(outbox, peer)
            outbox.connect(endpoint)

    def send(self, peer: Role, message: Message) -> None:
        with self._sending:
            try:
                if peer in self._owed:
                    self._send_owed(peer)
                self._outboxes[peer].send(encode(message), _NOBLOCK)
            except zmq.Again:
                if type(message) is Digest:
                    self._owed[peer] = message

    def receive(self, timeout: float | None) -> Message | None:
        inbox = self._inbox
        self.polls += 1
        if self._owed:  # a refusal may be the last thing that there is to send
            with self._sending:
                for peer in list(self._owed):
                    with contextlib.suppress(zmq.Again):
                        self._send_owed(peer)
        try:
            if timeout is None:
                return decode(inbox.recv())
            # zmq.poll truncates to milliseconds; select on the socket's wake-up signal does not.
            if inbox.get(_EVENTS) == _POLLIN or (
                timeout > 0 and select.select(self._signal, [], [], timeout)[0]
            ):
                return decode(inbox.recv(_NOBLOCK))
        except zmq.Again:
            pass
        return None

    def close(self) -> None:
        if self._curve:
            self._curve.close()
        self._context.destroy(linger=_GOODBYE_MS)

    def _send_owed(self, peer: Role) -> None:
        self._outboxes[peer].send(encode(self._owed[peer]), _NOBLOCK)
        del self._owed[peer]


def _curve_for(settings: Settings, role: Role, warn: Callable[[str], None]) -> Curve | None:
    ends = (
        split_endpoint(each.label, endpoint_of(settings.network, each))[0]
        for each in {role, *topology.peers(settings, role)}
    )
    if all(map(is_loopback, ends)):
        return None
    if settings.network.insecure:
        warn(f"network.insecure is set: anyone who can reach the {role.label} can command the plant.")
        return None
    return Curve(settings, role, warn)
