"""The bridge process: the core between a ZeroMQ port and this side's radios."""

import contextlib
import threading
import time
from collections.abc import Callable

from channel_emulator.air import Received
from channel_emulator.bridge.budget import check_budget
from channel_emulator.bridge.core import ActuatorBridge, Bridge, ControllerBridge
from channel_emulator.carrier.group import CarrierGroup
from channel_emulator.carrier.options import carrier_options
from runtime.host.requests import RunRequests
from runtime.scenario.plan import Plan
from runtime.scenario.radio_table import pairs_of
from runtime.transport.follower import Outgoing, follow
from runtime.transport.messages import Message, Role
from runtime.transport.sockets import Port

_GOODBYES, _GOODBYE_GAP = 5, 0.15  # and seconds between them, so that one fade does not take them all


class _LockedBridge:
    """A bridge behind a lock. The socket's thread and the radios' take turns, and send its output in that order."""

    def __init__(self, core: Bridge, port: Port) -> None:
        self.membership, self.wake_at = core.membership, core.wake_at
        self._core, self._port, self._turn = core, port, threading.Lock()

    def handle(self, message: Message | None, now: float) -> Outgoing:
        with self._turn:
            self._pass_on(self._core.handle(message, now))
        return ()

    def hear(self, received: Received) -> None:
        with self._turn:
            self._pass_on(self._core.hear(received, time.perf_counter()))

    def say_goodbye(self) -> bool:
        with self._turn:
            return self._core.say_goodbye()

    def _pass_on(self, outgoing: Outgoing) -> None:
        self.wake_at = self._core.wake_at
        for peer, message in outgoing:
            self._port.send(peer, message)


def serve_bridge(
    role: Role, plan: Plan, port: Port, requests: RunRequests, warn: Callable[[str], None]
) -> None:
    """Open this side's radios, and carry messages until the run ends."""
    settings = plan.scenario.settings
    check_budget(plan.scenario)
    options = carrier_options(plan.scenario, bytes.fromhex(plan.options.radio_key or ""))
    radio = CarrierGroup(pairs_of(settings), role, warn, options)
    with contextlib.closing(radio):
        side = ActuatorBridge if role is Role.ACTUATOR_BRIDGE else ControllerBridge
        shared = _LockedBridge(side(plan, options.key, radio.send, warn), port)
        radio.listen(shared.hear)
        follow(shared, port, requests, plan.scenario.period)
        # With no key of the run's own, the other side is another host's, and hears of the end only by the link.
        if not plan.options.radio_key:
            for _ in range(_GOODBYES):
                if shared.say_goodbye():
                    time.sleep(_GOODBYE_GAP)
