"""The emulated link: it carries each message as the scenario's link says. No I/O."""

import heapq
import itertools
from collections import deque
from collections.abc import Iterator, Sequence

from runtime.model.link.interface import UNKNOWN, Fate, Way
from runtime.scenario.parts import link_of
from runtime.scenario.plan import Plan
from runtime.transport.follower import Outgoing
from runtime.transport.handshake import Membership
from runtime.transport.messages import (
    Ack,
    Arrivals,
    Command,
    Digest,
    Frame,
    Hello,
    Idle,
    Message,
    Role,
    Sample,
    Stop,
)

_REMEMBERED_TICKS = 256  # a command that is late by fewer ticks still meets its own tick's fate
_MAX_IN_FLIGHT = 10_000  # bounds the memory under a long delay; further messages are lost
_CATCH_UP = 20_000  # chain steps per message, so that a far-off tick number cannot stall the link
_WAYS: dict[Role, Way] = {Role.ACTUATOR: "actuator", Role.CONTROLLER: "controller"}


class DelayLine:
    """Messages on their way in one direction."""

    def __init__(self, delays: Iterator[list[float]]) -> None:
        self._delays, self._order = delays, itertools.count()
        self._heap: list[tuple[float, int, Frame | Ack]] = []

    @property
    def next_due(self) -> float | None:
        """When the first message arrives, in seconds; None if none is on its way."""
        return self._heap[0][0] if self._heap else None

    def put(self, message: Frame | Ack, sent: float) -> None:
        """Take on a message sent at this time. It may be lost, doubled or overtaken."""
        for delay in next(self._delays):
            if len(self._heap) < _MAX_IN_FLIGHT:
                held = message._replace(delay=delay) if type(message) is Frame else message
                heapq.heappush(self._heap, (sent + delay, next(self._order), held))

    def take(self, now: float) -> list[Frame | Ack]:
        """Remove and return the messages that have arrived by now, in order."""
        due = []
        while self._heap and self._heap[0][0] <= now:
            due.append(heapq.heappop(self._heap)[2])
        return due


class Emulator:
    """Carries commands to the actuator, and acknowledgements back. On a round trip it carries the samples too."""

    def __init__(self, plan: Plan) -> None:
        self.membership = Membership(plan, Role.EMULATOR)
        self.wake_at: float | None = None
        self._period, self._lead, recording = plan.scenario.period, plan.scenario.lead, None
        if plan.scenario.settings.emulator.trace:
            from channel_emulator.replay import read_replay  # only a replay pays for loading the readers

            recording = read_replay(plan.scenario)
        self.notes: Sequence[str] = recording.notes if recording else ()
        self._link = link_of(plan.scenario, recording)
        self._fates: Iterator[Fate] = iter(())
        self._recent: deque[Fate] = deque(maxlen=_REMEMBERED_TICKS)
        self._drawn = 0
        self._lines: dict[Role, DelayLine] = {}

    def handle(self, message: Message | None, now: float) -> Outgoing:
        """What to send, and to whom, after this message. None means that only time has passed."""
        if type(message) is Hello:
            return self._greet(message)
        if type(message) is Digest:
            return self._vet(message)
        if self.membership.owns(message):
            refused = self.membership.controller_refusal
            if type(message) is Command and not refused and (fate := self._fate(message.tick)):
                return self._frame(message, fate, now)
            if type(message) is Sample and (fate := self._fate(message.tick)):
                # Its time on the way is added to its command's. If it is lost, the actuator still learns θ.
                no_command = Command(message.run, message.tick, 0, ())
                return ((Role.CONTROLLER, message),) if fate.sampled else self._frame(no_command, fate, now)
            if type(message) is Ack:
                self._fate(message.tick + 1)  # drawn now, while no command is waiting
                return self._carry(Role.CONTROLLER, message, now)
            if type(message) is Stop:
                return [(Role.CONTROLLER, message)]
        return () if self.wake_at is None else self._release(now)

    def _greet(self, hello: Hello) -> Outgoing:
        membership, joined_before = self.membership, self.membership.joined
        if hello.role is Role.CONTROLLER and hello.run == membership.run:
            refused = membership.refusal or membership.controller_refusal
            return () if refused else [(Role.ACTUATOR, hello._replace(relayed=True))]
        if not membership.admit(hello):
            return ()
        if not joined_before:
            self._begin(hello.seed)
        return [(Role.ACTUATOR, membership.answer(hello)), (Role.CONTROLLER, hello._replace(relayed=True))]

    def _vet(self, digest: Digest) -> Outgoing:
        """The link is the judge, as it hears both ends. The actuator learns of a controller that differs too."""
        membership = self.membership
        if digest.role is Role.ACTUATOR and membership.may_join(digest.run):
            return membership.vet(digest)
        if digest.role is Role.CONTROLLER and membership.owns(digest) and (reply := membership.vet(digest)):
            return [*reply, (Role.ACTUATOR, digest)]
        return ()

    def _begin(self, seed: int) -> None:
        self._fates = self._link.fates(seed)
        delays = {peer: self._link.delays(seed, way) for peer, way in _WAYS.items()}
        self._lines = {peer: DelayLine(each) for peer, each in delays.items() if each}

    def _fate(self, tick: int) -> Fate | None:
        """The chain steps once per tick number, whether or not that tick had a packet."""
        if tick >= self._drawn:
            steps = min(tick + 1 - self._drawn, _CATCH_UP)
            self._recent.extend(itertools.islice(self._fates, steps))
            self._drawn += steps
        age = self._drawn - tick
        return self._recent[-age] if 0 < age <= len(self._recent) else None

    def _frame(self, command: Command, fate: Fate, now: float) -> Outgoing:
        run, tick, used, u = command
        theta = None if fate.theta == UNKNOWN else fate.theta
        frame = (
            Frame(run, tick, theta, used, 0.0, u)
            if fate.delivered
            else Frame(run, tick, theta, None, 0.0, ())
        )
        if not fate.arrived:
            return self._carry(Role.ACTUATOR, frame, now)
        arrivals = Arrivals(run, tick, sum(came << pair for pair, came in enumerate(fate.arrived)), theta)
        return [(Role.ACTUATOR, arrivals), *self._carry(Role.ACTUATOR, frame, now)]

    def _carry(self, peer: Role, message: Frame | Ack, now: float) -> Outgoing:
        if (line := self._lines.get(peer)) is None:
            return ((peer, message),)
        if not self.membership.lockstep:
            line.put(message, now)
            return self._release(now)
        deadline = message.tick * self._period
        if peer is Role.ACTUATOR:
            sent, needed = deadline - self._lead, deadline
        else:
            sent, needed = deadline, deadline + self._period - self._lead
        line.put(message, sent)
        due: list[Message] = [*line.take(needed)]
        if not any(getattr(each, "tick", None) == message.tick for each in due):
            due.append(Idle(message.run, message.tick))
        return [(peer, each) for each in due]

    def _release(self, now: float) -> Outgoing:
        due = [(peer, message) for peer, line in self._lines.items() for message in line.take(now)]
        times = (line.next_due for line in self._lines.values())
        self.wake_at = min((time for time in times if time is not None), default=None)
        return due
