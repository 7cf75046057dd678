"""CURVE encryption for every ZeroMQ socket that is not on loopback. An inbox admits only the nodes that send to it."""

import contextlib
import threading
from collections.abc import Callable

import zmq

from runtime.scenario.settings import Settings
from runtime.transport import topology
from runtime.transport.keys import node_key
from runtime.transport.messages import Role

_STOP_ADDRESS = "inproc://stop-authenticator"


class _AuthenticatorThread:
    """Runs pyzmq's authenticator. Its own thread takes the default event loop, which on Windows cannot serve it."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", judge: "Curve") -> None:
        from zmq.auth.base import Authenticator

        self._authenticator = Authenticator(context)
        self._authenticator.log.disabled = True
        self._authenticator.configure_curve_callback("*", judge)
        self._authenticator.start()
        self._stop, self._stopped = context.socket(zmq.PAIR), context.socket(zmq.PAIR)
        self._stop.bind(_STOP_ADDRESS)
        self._stopped.connect(_STOP_ADDRESS)
        self._thread = threading.Thread(target=self._answer, name="authenticator", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.send(b"")
        self._thread.join()
        self._stop.close()
        self._stopped.close()
        self._authenticator.stop()

    def _answer(self) -> None:
        import asyncio  # slow to load, and only CURVE needs it

        questions = self._authenticator.zap_socket
        with contextlib.closing(asyncio.SelectorEventLoop()) as loop:
            while self._stopped not in zmq.select([questions, self._stopped], [], [])[0]:
                loop.run_until_complete(self._authenticator.handle_zap_message(questions.recv_multipart()))


class Curve:
    """One node's keys, and its check on those who connect."""

    def __init__(self, settings: Settings, role: Role, warn: Callable[[str], None]) -> None:
        self._settings, self._role, self._warn = settings, role, warn
        self._secret = node_key(settings.network, role, secret=True)
        self._allowed: set[bytes] = set()
        self._authenticator: _AuthenticatorThread | None = None
        self._refused = False

    def guard(self, inbox: "zmq.Socket[bytes]") -> None:
        """Admit only known senders to this inbox. Call it before binding."""
        settings = self._settings
        senders = (each for each in topology.roles(settings) if self._role in topology.peers(settings, each))
        self._allowed = {node_key(settings.network, each) for each in senders}
        self._authenticator = _AuthenticatorThread(inbox.context, self)
        inbox.setsockopt(zmq.CURVE_SECRETKEY, self._secret)
        inbox.setsockopt(zmq.CURVE_SERVER, 1)

    def introduce(self, outbox: "zmq.Socket[bytes]", peer: Role) -> None:
        """Give this outbox our keys and its peer's. Call it before connecting."""
        outbox.setsockopt(zmq.CURVE_SECRETKEY, self._secret)
        outbox.setsockopt(zmq.CURVE_PUBLICKEY, zmq.curve_public(self._secret))
        outbox.setsockopt(zmq.CURVE_SERVERKEY, node_key(self._settings.network, peer))

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether the peer with this key may connect. pyzmq calls it by this name."""
        if key not in self._allowed and not self._refused:
            self._refused = True
            self._warn(
                "a peer with an unknown key was refused. If it is yours, give every host the same .pub files."
            )
        return key in self._allowed

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
            self._authenticator = None
