"""The main loop of the nodes that follow the actuator: receive a message, pass it to the core, and send the replies."""

import math
import time
from collections.abc import Sequence
from typing import Protocol, TypeAlias

from runtime.errors import FadeloopError
from runtime.host.requests import RunRequests
from runtime.transport.handshake import Membership
from runtime.transport.messages import Message, Role, Stop
from runtime.transport.sockets import Port

Outgoing: TypeAlias = Sequence[tuple[Role, Message]]
_LINGER = 0.5  # seconds that a node which refuses a run still answers, so that the others learn why


class FollowerCore(Protocol):
    """A node without its sockets: a message and the time in, messages out."""

    membership: Membership
    wake_at: float | None  # when it next wants `handle` called with no message

    def handle(self, message: Message | None, now: float) -> Outgoing: ...


def timeout(period: float) -> float:
    """Seconds of silence after which the actuator is taken for dead."""
    return max(30.0, 4 * period)


def follow(core: FollowerCore, port: Port, requests: RunRequests, period: float) -> None:
    """Serve one run, from the actuator's hello to its stop."""
    membership, clock, limit = core.membership, time.perf_counter, timeout(period)
    heard, leave_at = clock(), math.inf
    while requests.ending is None and heard < leave_at:
        wake_at = core.wake_at
        message = port.receive(None if wake_at is None else min(wake_at - clock(), 0.1))
        now = clock()
        for peer, reply in core.handle(message, now):
            port.send(peer, reply)
        if membership.refusal:
            heard, leave_at = now, min(leave_at, now + _LINGER)
        elif message is not None and message.run == membership.run:
            heard = clock()  # not `now`, as a law may have been built meanwhile
            if type(message) is Stop:
                return
        elif membership.loose and not membership.ticking:
            heard = now
        elif membership.joined and now - heard > limit:
            raise FadeloopError(
                f"the actuator has been silent for {limit:g} s. Is it still running? "
                "If it was killed while it drove a real plant, switch the amplifier off."
            )
    if membership.refusal:
        raise membership.refusal
