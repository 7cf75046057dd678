"""The actuator's side of the handshake: it calls, and waits until every node has answered."""

import os

from runtime.errors import InputError
from runtime.host.requests import RunRequests
from runtime.scenario.plan import Plan
from runtime.transport import topology
from runtime.transport.agreement import Agreement
from runtime.transport.handshake import differences, refusal_of, terms_of
from runtime.transport.messages import Digest, Hello, Message, Role, Stop
from runtime.transport.sockets import Port

_CALL_EVERY = 0.05


class Handshake:
    """Calls the other nodes, and checks that they run the same scenario.

    `controller_answered` is set by each answer that has crossed the link; whoever needs a fresh one clears it.
    """

    def __init__(self, plan: Plan, run: int, port: Port) -> None:
        settings, options = plan.scenario.settings, plan.options
        self.pids = {Role.ACTUATOR: os.getpid()}
        self._hello = Hello(
            run, Role.ACTUATOR, False, options.lockstep, os.getpid(), options.seed, terms_of(plan)
        )
        self.controller_answered = False
        self._port = port
        self._peers = topology.peers(settings, Role.ACTUATOR)
        self._link, self._agreement = topology.link_end(settings, Role.ACTUATOR), Agreement(plan.scenario)
        self._needed = {Role.CONTROLLER, self._link}

    def call(self) -> None:
        """Say hello. During a run this lets a restarted node rejoin, and shows that we are alive."""
        self._port.send(self._link, Digest(self._hello.run, Role.ACTUATOR, self._agreement.entries))
        for peer in self._peers:
            self._port.send(peer, self._hello)

    def wait(self, requests: RunRequests) -> bool:
        """Call until every node has answered; False if stopped first. No timeout, as nodes start in any order."""
        while requests.ending is None:
            message = self._port.receive(_CALL_EVERY)
            if message is None:
                self.call()
            if error := self.hear(message):
                raise error
            if self._needed <= self.pids.keys():
                return True
        return False

    def announce_stop(self) -> None:
        """Tell the other nodes that the run is over."""
        for peer in self._peers:
            self._port.send(peer, Stop(self._hello.run))

    def hear(self, message: Message | None) -> InputError | None:
        """Note an answer to our hello. If its node runs another scenario, gives the difference."""
        if not isinstance(message, Hello | Digest) or message.run != self._hello.run:
            return None
        if message.role is Role.ACTUATOR:
            return None
        if isinstance(message, Digest):
            return refusal_of(message.role, self._agreement.differences(message.entries))
        if error := refusal_of(message.role, differences(self._hello.terms, message)):
            return error
        self.pids[message.role] = message.pid
        self.controller_answered |= message.role is Role.CONTROLLER
        return None
