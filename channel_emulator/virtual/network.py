"""An IP network in software: it forwards datagrams on loopback, and loses and delays them as the scenario says."""

import contextlib
import heapq
import itertools
import select
import socket
import threading
import time

from channel_emulator.air import OF_A_TICK, OF_A_TRIP, Kind, tick_of
from channel_emulator.carrier.interface import OTHER_SIDE
from channel_emulator.carrier.udp.local_end import VIRTUAL
from channel_emulator.carrier.udp.session import SocketAddress
from channel_emulator.replay import read_replay
from channel_emulator.virtual.medium import Medium
from runtime.scenario.build import changed
from runtime.scenario.parts import link_of
from runtime.scenario.radio_table import pairs_of
from runtime.scenario.scenario import Scenario

_POLL = 0.05  # seconds
_MOST_HELD = 10_000  # datagrams; more are lost, as in a router


class VirtualNetwork:
    """Holds each side's port on each path. A side that finds its port taken says so, and is forwarded to from then on.

    As in the emulator, a round trip's whole delay, and a trace's losses, fall on the way to the actuator.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        emulated = changed(scenario, {"radio.family": None})
        self._recording, link = read_replay(emulated), link_of(emulated)
        self.notes = self._recording.notes if self._recording else ()
        self._medium, self._rate = Medium(scenario, seed), scenario.settings.rate_hz
        self._delays = {
            "actuator": link.delays(seed, "actuator"),
            "controller": link.delays(seed, "controller"),
        }
        self._ports: dict[tuple[str, int], socket.socket] = {}  # by side and path
        for end in itertools.product(OTHER_SIDE, range(len(pairs_of(scenario.settings)))):
            self._ports[end] = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._ports[end].bind(("127.0.0.1", 0))
        self._sides: dict[tuple[str, int], SocketAddress] = {}
        self._held: list[tuple[float, int, str, int, bytes]] = []
        self._order, self._start, self._closing = itertools.count(), time.perf_counter(), threading.Event()
        self._thread = threading.Thread(target=self._forward, name="virtual network", daemon=True)
        self._thread.start()

    def ports(self, side: str) -> list[str]:
        """A side's address on each path."""
        return [
            f"127.0.0.1:{port.getsockname()[1]}" for (name, _), port in self._ports.items() if name == side
        ]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for port in self._ports.values():
            port.close()

    def _forward(self) -> None:
        ends, held = {port: end for end, port in self._ports.items()}, self._held
        while not self._closing.is_set():
            wait = min(max(held[0][0] - time.perf_counter(), 0), _POLL) if held else _POLL
            for port in select.select(list(ends), [], [], wait)[0]:
                with contextlib.suppress(OSError):  # Windows reports here that a side has gone
                    self._take(*ends[port], *port.recvfrom(2048))
            while held and held[0][0] <= time.perf_counter():
                _, _, to, path, datagram = heapq.heappop(held)
                if address := self._sides.get((to, path)):
                    self._ports[OTHER_SIDE[to], path].sendto(datagram, address)

    def _take(self, to: str, path: int, datagram: bytes, source: SocketAddress) -> None:
        if datagram == VIRTUAL:
            self._sides[to, path] = source
            self._ports[to, path].sendto(VIRTUAL, source)
        elif datagram and len(self._held) < _MOST_HELD:
            for delay in self._copies(to, path, datagram, now := time.perf_counter()):
                heapq.heappush(self._held, (now + delay, next(self._order), to, path, datagram))

    def _copies(self, to: str, path: int, datagram: bytes, now: float) -> list[float]:
        """The seconds that each copy of a datagram takes. A lost one has none."""
        tick, recorded = tick_of(datagram, (*OF_A_TICK, *OF_A_TRIP)), 0.0
        if (recording := self._recording) is None:
            if self._medium.arrival_state(now, tick, path) is None:
                return []
        elif to == "actuator":
            packet = (round((now - self._start) * self._rate) if tick is None else tick) % len(
                recording.delivered
            )
            if not recording.delivered[packet]:
                return []
            recorded = 0.0 if recording.delays is None else float(recording.delays[packet])
        impairments = self._delays[to] if to == "actuator" or datagram[0] == Kind.ACK else None
        return [recorded + each for each in (next(impairments) if impairments else [0.0])]
