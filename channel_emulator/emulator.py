"""The emulated link: it carries each message as the scenario's link says. No I/O."""

import heapq
import itertools
from collections import deque
from collections.abc import Iterator, Sequence

from runtime.model.link.interface import UNKNOWN, Recording, TickOutcome, Way
from runtime.scenario.parts import link_of
from runtime.scenario.plan import Plan
from runtime.scenario.scenario import timing_of
from runtime.scenario.settings import replays_a_trace, sample_path_of
from runtime.transport.follower import Outgoing
from runtime.transport.handshake import Membership
from runtime.transport.messages import (
    Ack,
    Arrivals,
    Command,
    Context,
    Digest,
    Frame,
    Hello,
    Idle,
    Message,
    Missed,
    Role,
    Sample,
    Sampled,
    Stop,
    Withheld,
)

_REMEMBERED_TICKS = 256  # a command that is late by fewer ticks still meets its own tick's outcome
_MAX_IN_FLIGHT = 10_000  # bounds the memory under a long delay; further messages are lost
_CATCH_UP = 20_000  # chain steps per message, so that a far-off tick number cannot stall the link
_WAYS: dict[Role, Way] = {Role.ACTUATOR: "actuator", Role.CONTROLLER: "controller"}


class DelayLine:
    """Messages on their way in one direction."""

    def __init__(self, delays: Iterator[list[float]]) -> None:
        self._delays, self._order = delays, itertools.count()
        self._heap: list[tuple[float, int, list[Message]]] = []

    @property
    def next_due(self) -> float | None:
        """When the first message arrives, in seconds; None if none is on its way."""
        return self._heap[0][0] if self._heap else None

    def put(self, message: Frame | Ack, sent: float, ahead: Sequence[Message] = ()) -> None:
        """Take on a message sent at this time. It may be lost, doubled or overtaken, and those `ahead` with it.

        A frame's own `delay` is added to the line's.
        """
        own = message.delay if type(message) is Frame else 0.0
        for delay in (own + each for each in next(self._delays)):
            if len(self._heap) < _MAX_IN_FLIGHT:
                held = message._replace(delay=delay) if type(message) is Frame else message
                heapq.heappush(self._heap, (sent + delay, next(self._order), [*ahead, held]))

    def take(self, now: float) -> list[Message]:
        """Remove and return the messages that have arrived by now, in order."""
        due = []
        while self._heap and self._heap[0][0] <= now:
            due += heapq.heappop(self._heap)[2]
        return due


class Emulator:
    """Carries commands to the actuator, and acknowledgements back. Where samples can be lost, it carries them too."""

    def __init__(self, plan: Plan) -> None:
        self.membership = Membership(plan, Role.EMULATOR)
        self.wake_at: float | None = None
        scenario = plan.scenario
        self._timing, self._path = timing_of(scenario), sample_path_of(scenario.settings)
        recordings: Sequence[Recording | None] = ()
        if replays_a_trace(scenario.settings):
            from channel_emulator.replay import read_replays  # only a replay pays for loading the readers

            recordings = read_replays(scenario)
        self.notes: Sequence[str] = [note for each in recordings if each for note in each.notes]
        self._link = link_of(scenario, *recordings)
        self._context: Context | None = None  # for the sample or the acknowledgement that follows it
        self._outcomes: Iterator[TickOutcome] = iter(())
        self._recent: deque[TickOutcome] = deque(maxlen=_REMEMBERED_TICKS)
        self._drawn = 0
        self._lines: dict[Role, DelayLine] = {}

    def handle(self, message: Message | None, now: float) -> Outgoing:
        """What to send, and to whom, after this message. None means that only time has passed."""
        if type(message) is Hello:
            return self._greet(message)
        if type(message) is Digest:
            return self._vet(message)
        if self.membership.owns(message):
            refused, due_tick = self.membership.controller_refusal, self._timing.due_tick
            if (
                type(message) is Command
                and not refused
                and (outcome := self._outcome(due_tick(message.tick)))
            ):
                return self._frame(message, outcome, now)
            if type(message) is Sample:
                return self._sample(message, now)
            if type(message) is Ack:
                self._outcome(due_tick(message.tick + 1))  # drawn now, while no command is waiting
                return self._carry(Role.CONTROLLER, message, now, self._context_for(message.tick + 1))
            if type(message) is Context:
                self._context = message
            if type(message) is Withheld and not refused:
                return ((Role.ACTUATOR, message),)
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
        """Compare a node's settings with ours, as the link hears both ends. The actuator learns of a mismatch too."""
        membership = self.membership
        if digest.role is Role.ACTUATOR and membership.may_join(digest.run):
            return membership.compare_settings(digest)
        if (
            digest.role is Role.CONTROLLER
            and membership.owns(digest)
            and (reply := membership.compare_settings(digest))
        ):
            return [*reply, (Role.ACTUATOR, digest)]
        return ()

    def _begin(self, seed: int) -> None:
        self._outcomes = self._link.outcomes(seed)
        delays = {peer: self._link.delays(seed, way) for peer, way in _WAYS.items()}
        self._lines = {peer: DelayLine(each) for peer, each in delays.items() if each}
        if (recording := self._link.probabilities.recording) and recording.delays is not None:
            self._lines.setdefault(Role.ACTUATOR, DelayLine(itertools.repeat([0.0])))

    def _outcome(self, tick: int) -> TickOutcome | None:
        """A tick's outcome, or None if it is out of reach. The chain steps once per tick, with or without a packet."""
        if tick >= self._drawn:
            steps = min(tick + 1 - self._drawn, _CATCH_UP)
            self._recent.extend(itertools.islice(self._outcomes, steps))
            self._drawn += steps
        age = self._drawn - tick
        return self._recent[-age] if 0 < age <= len(self._recent) else None

    def _context_for(self, tick: int) -> list[Context]:
        context, self._context = self._context, None
        return [context] if context and context.tick == tick else []

    def _sample(self, sample: Sample, now: float) -> Outgoing:
        """Carry a sample. On a round trip it meets its command's fade, and its delay is added to the command's."""
        run, tick, previous, _ = sample
        context = self._context_for(tick)
        if (outcome := self._outcome(self._path.link_tick(tick, self._timing))) is None:
            return ()
        told = (Role.ACTUATOR, Sampled(run, tick, outcome.sampled))
        if outcome.sampled:
            return [told, *((Role.CONTROLLER, each) for each in context), (Role.CONTROLLER, sample)]
        if self._path.answers_lost_samples:
            return [told, (Role.CONTROLLER, Missed(run, tick, previous, context[0].since if context else 0))]
        return [told, *self._frame(Command(run, tick, 0, ()), outcome, now)]  # the actuator still learns θ

    def _frame(self, command: Command, outcome: TickOutcome, now: float) -> Outgoing:
        run, tick, used, u = command
        theta = None if outcome.theta == UNKNOWN else outcome.theta
        frame = (
            Frame(run, tick, theta, used, outcome.delay, u)
            if outcome.delivered
            else Frame(run, tick, theta, None, 0.0, ())
        )
        if not outcome.arrived:
            return self._carry(Role.ACTUATOR, frame, now)
        arrivals = Arrivals(run, tick, sum(came << pair for pair, came in enumerate(outcome.arrived)), theta)
        return [(Role.ACTUATOR, arrivals), *self._carry(Role.ACTUATOR, frame, now)]

    def _carry(self, peer: Role, message: Frame | Ack, now: float, ahead: Sequence[Message] = ()) -> Outgoing:
        if (line := self._lines.get(peer)) is None:
            return [(peer, each) for each in (*ahead, message)] if ahead else ((peer, message),)
        if not self.membership.lockstep:
            line.put(message, now, ahead)
            return self._release(now)
        period, lead, deadline = self._timing.period, self._timing.lead, message.tick * self._timing.period
        if peer is Role.ACTUATOR:
            sent, needed = deadline - lead, deadline + self._timing.delay * period
        else:
            sent, needed = deadline, deadline + period - lead
        line.put(message, sent, ahead)
        due = line.take(needed)
        if not any(isinstance(each, Frame | Ack) and each.tick == message.tick for each in due):
            due.append(Idle(message.run, message.tick))
        return [(peer, each) for each in due]

    def _release(self, now: float) -> Outgoing:
        due = [(peer, message) for peer, line in self._lines.items() for message in line.take(now)]
        times = (line.next_due for line in self._lines.values())
        self.wake_at = min((time for time in times if time is not None), default=None)
        return due
