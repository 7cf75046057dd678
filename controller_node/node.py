"""The controller node: it follows the channel state, and asks its law for each command. No I/O."""

import functools
import math
from collections.abc import Sequence

from controller_node.designed_gains import DesignedGains
from controller_node.law import Law, LawSample
from controller_node.state_predictor import StatePredictor
from controller_node.users_law import LawMaker, TimedLaw, UsersLaw
from runtime.host.call_watchdog import WatchdogCallbacks
from runtime.model.channel_filter import ChannelFilter
from runtime.scenario.parts import prediction_of
from runtime.scenario.plan import Plan
from runtime.scenario.scenario import timing_of
from runtime.transport import topology
from runtime.transport.follower import Outgoing
from runtime.transport.handshake import Membership
from runtime.transport.messages import (
    Ack,
    Command,
    Context,
    Digest,
    Hello,
    Idle,
    Message,
    Missed,
    Role,
    Sample,
    Stop,
    Withheld,
)

_UNATTENDED = WatchdogCallbacks()


class Controller:
    """The controller's logic: messages in, commands out. `runtime.transport.follower.follow` drives it."""

    wake_at: float | None = None

    def __init__(self, plan: Plan, callbacks: WatchdogCallbacks = _UNATTENDED) -> None:
        settings = plan.scenario.settings
        self._by_link = topology.sample_receiver(settings) is not Role.CONTROLLER
        self.membership = Membership(
            plan, Role.CONTROLLER, loose=self._by_link and settings.radio.carrier.is_real
        )
        self._link = topology.link_end(settings, Role.CONTROLLER)
        self._scenario, self._by_radio = plan.scenario, settings.radio.carrier.is_real
        self._start_afresh()
        self._gains = DesignedGains(plan.gains, plan.scenario.target)
        self._law: Law = self._gains
        self._maker = LawMaker(plan.scenario, callbacks) if settings.control.law else None
        self._built: dict[int, UsersLaw] = {}  # one at most, by its seed
        self._signal, self._warn = plan.scenario.target.signal, callbacks.warn
        self._timing = timing_of(plan.scenario)
        self._heard_over_link = False
        self._settled = -1  # the newest tick whose acknowledgement has come, or never will
        self._waiting: Sample | Missed | None = None

    def _start_afresh(self) -> None:
        scenario, fresh = self._scenario, functools.partial(prediction_of, self._scenario)
        self._filter = ChannelFilter(scenario.problem.channel)
        self._predictor = (
            StatePredictor(scenario.problem, scenario.target, scenario.period, fresh)
            if scenario.predicts
            else None
        )
        self._last_ack: Ack | None = None
        self._readings: dict[int, tuple[float, ...]] = {}  # one at most, by its tick
        self._withheld = Withheld(0, 0, 0)

    def build_law(self, seed: int) -> None:
        """Make the user's law, if there is one. A run with another seed makes it anew."""
        if self._maker and seed not in self._built:
            self._law = self._gains  # so that the old one lets go of what it holds
            self._built.clear()
            self._built[seed] = self._maker.make(seed, self._warn)

    def handle(self, message: Message | None, now: float) -> Outgoing:
        membership = self.membership
        if type(message) is Hello:
            return self._greet(message)
        if type(message) is Digest and message.run == membership.run:
            membership.compare_settings(message)
            return ()
        if not membership.owns(message):
            return ()
        membership.ticking = True
        if type(message) is Sample or type(message) is Missed:
            if not membership.lockstep or message.previous <= self._settled:
                return self._answer(message)
            self._waiting = message
        elif type(message) is Ack and (message.theta or 0) < membership.terms.channel_states:
            if self._tells_of_the_link(message):
                self._filter.observe(message.tick, message.delivered, message.theta)
            if self._last_ack is None or message.tick > self._last_ack.tick:
                self._last_ack = message
            return self._settle(message.tick)
        elif type(message) is Context:
            if len(message.y) == self._scenario.reading_size:
                self._readings = {message.tick: message.y}
            if self._predictor:
                self._predictor.hear(message)
        elif type(message) is Idle:
            return self._settle(message.tick)
        elif type(message) is Stop:
            return [(self._link, message)]  # a bridge may have missed it by radio
        return ()

    def _greet(self, hello: Hello) -> Outgoing:
        """Handle a hello: join by the path that samples take, and answer once it has come over the link too."""
        membership = self.membership
        is_new, has_ticked = not membership.owns(hello), membership.ticking
        if is_new and hello.relayed and not self._by_link:
            # If the others take samples over the emulator, no hello will come straight, so it must judge us now.
            return [(self._link, membership.digest(hello.run))] if self._link is Role.EMULATOR else []
        if not membership.admit(hello):
            return ()
        if is_new and has_ticked:  # our bridge has found that the run so far was not ours
            self._start_afresh()
            self._built.clear()
        if is_new and self._maker and membership.joined:
            self.build_law(hello.seed)  # the actuator waits for our answer, however long this takes
            law, calls = self._built[hello.seed], self._maker.calls
            self._law = TimedLaw(law, calls, self._timing, self._warn, has_deadline=not hello.lockstep)
        self._heard_over_link |= hello.relayed
        replies: list[Message] = [membership.digest(hello.run)]
        if self._heard_over_link or membership.refusal:
            replies.append(membership.answer(hello))
        return [(self._link, reply) for reply in replies]

    def _settle(self, tick: int) -> Outgoing:
        """Mark a tick's acknowledgement as settled, and answer a sample that overtook it in lockstep."""
        self._settled = max(self._settled, tick)
        sample = self._waiting
        if sample is None or sample.previous > self._settled:
            return ()
        self._waiting = None
        return self._answer(sample)

    def _tells_of_the_link(self, ack: Ack) -> bool:
        """Whether an ack is evidence of θ. With nothing sent it is no drop, and only the emulator then measures θ."""
        made = self._timing.sample_tick(ack.tick)
        return made >= 0 and not (self._withheld.covers(made) and (self._by_radio or ack.theta is None))

    def _answer(self, sample: Sample | Missed) -> Outgoing:
        run, tick, states = sample.run, sample.tick, self.membership.terms.states
        x: Sequence[float] = sample.x if type(sample) is Sample else ()
        if len(x) != states and not (self._predictor and type(sample) is Missed):
            return ()
        theta, ack, age = self._filter.state_at(tick - 1), self._last_ack, 0
        if self._predictor:
            if (recalled := self._predictor.predict(sample)) is None:
                return ((self._link, Command(run, tick, theta, ())),)
            x, age = recalled[0][:states] if self._maker else recalled[0], recalled[1]
        delivered = ack.delivered if ack and ack.tick == tick - 1 else None
        time, y = tick * self._timing.period, self._readings.get(tick)
        reference = self._signal.at(time) if self._signal else None
        answer = self._law.command(LawSample(tick, time, x, reference, theta, delivered, y=y, age=age))
        # An overflow is no command, but the tick still gets its answer.
        u = tuple(answer) if answer and math.isfinite(sum(answer)) else ()
        if self._predictor:
            self._predictor.send(u, theta)
        if answer is not None:
            return ((self._link, Command(run, tick, theta, u)),)
        self._withheld = Withheld(run, tick, self._withheld.at(tick).ticks | 1)
        return (self._link, self._withheld), (self._link, Command(run, tick, theta, ()))
