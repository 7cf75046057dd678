"""The actuator's side of one tick: which frame counts, what to apply, what to answer. No I/O."""

from collections.abc import Sequence

import numpy as np

from actuator_node.awaited import AwaitedCommands
from actuator_node.doubts import Doubts
from actuator_node.silence import Silence
from runtime.model.channel_filter import ChannelFilter
from runtime.model.held import HeldInputs
from runtime.model.law import clamp
from runtime.model.loop import buffer_of
from runtime.model.target import Equilibrium
from runtime.recording.rows import Row, optional_columns
from runtime.scenario.parts import link_of
from runtime.scenario.radio_table import recorded_pairs
from runtime.scenario.scenario import Scenario
from runtime.transport.messages import Ack, Context, Message, Sample, Sampled, Withheld


class TickCore:
    """Each tick goes `sample`, `offer`, `decide`, `finish`; or `skip`, if a stall let it pass."""

    def __init__(self, scenario: Scenario, run: int) -> None:
        self.run = run
        self.tick = 0
        self.done = 0  # ticks that counted; one that a fall cut short does not
        self.pause = 0  # periods spent swinging up again, which count as time but not as ticks
        self.forced_drops = 0  # commands still to be thrown away, to show a burst
        self.awaited, self.silence = AwaitedCommands(scenario), Silence(scenario)
        self._period, self._delay = scenario.period, scenario.problem.delay
        self._buffer = buffer_of(scenario.problem)
        self._ranges, self._target = scenario.input_range.tolist(), scenario.target
        self._has_law, self._columns = bool(scenario.settings.control.law), optional_columns(scenario)
        self._inputs = HeldInputs(scenario.problem, scenario.input_range) if scenario.predicts else None
        self._held = self._inputs.at_zero(self._equilibrium().u) if self._inputs else np.zeros(0)
        # A radio says nothing of a lost packet, so its silence is a loss, and θ has to be inferred.
        self._filter = ChannelFilter(scenario.problem.channel) if link_of(scenario).odds.infers else None
        self._doubts = Doubts(scenario, by_radio=self._filter is not None)
        self._pairs = range(recorded_pairs(scenario.settings))
        self._acknowledged = self._decided = -1
        self._forced = False
        self._x: tuple[float, ...] = ()
        self._y: Sequence[float] = ()  # readings that no row holds yet
        self._read: Sequence[float] = ()

    @property
    def answered(self) -> bool:
        """Whether the link has had its say on the command that is due."""
        return self.awaited.due.answered

    def sample(
        self, x: Sequence[float], readings: Sequence[float] = (), read: Sequence[float] = ()
    ) -> Sample:
        """Open this tick, and give the message that asks for a command. `x` was predicted from `read`."""
        self._read = () if read is x else read
        self._x, self._y = tuple(x), readings
        self.awaited.ask(self.tick)
        return Sample(self.run, self.tick, self._acknowledged, self._x)

    def context(self, readings: Sequence[float] = ()) -> Context | None:
        """What goes with this tick's sample, or with the acknowledgement before it. None if nothing is needed."""
        if not (self._has_law or self._inputs):
            return None
        y = tuple(readings) if self._has_law else ()
        return Context(self.run, self.tick, self.awaited.since, tuple(self._held.tolist()), y)

    def offer(self, message: Message, now: float | None, *, in_time: bool = True) -> None:
        """Take a message from the link. `now` is None in lockstep, and `in_time` is for this tick's deadline."""
        if message.run != self.run:
            return
        self._doubts.hear(message)
        self.awaited.offer(message, now, None if in_time else self.tick)
        if type(message) is Sampled and message.arrived and message.tick <= self.tick:
            self.silence.hear_sample(message.tick)
        elif type(message) is Withheld:
            self.silence.law_is_quiet |= bool(message.ticks & 1)

    def decide(self, last: Sequence[float]) -> list[float]:
        """The input for this tick. Frames that come from now on are too late."""
        due, self._decided = self.awaited.due, self.tick
        self.awaited.close(self.tick)
        self._forced = bool(self.forced_drops and due.frame and due.frame.u)
        if self.forced_drops:
            self.forced_drops -= 1
            due.frame = due.frame and due.frame._replace(u=(), theta_used=None)
        wanted = self._buffer.step(due.frame.u if due.frame else (), last, self._equilibrium().u)
        return [clamp(value, *limits) for value, limits in zip(wanted, self._ranges, strict=True)]

    def finish(self, u: Sequence[float], lateness: float) -> tuple[Ack, Row]:
        """`u` has been written. Gives the answer to the controller, and the row to record."""
        due, tick = self.awaited.due, self.tick
        frame, sampled = due.frame, self.awaited.newest.sampled
        command, theta, used = (frame.u, frame.theta, frame.theta_used) if frame else ((), None, None)
        delivered, arrived = bool(command), 0
        is_sent = delivered or not due.withheld
        if due.arrivals and delivered:
            _, _, arrived, theta = due.arrivals
        measured = None if theta is None else 1
        if self._filter:
            if is_sent:
                self._filter.observe(tick, delivered, theta)
            theta, measured = self._filter.state_at(tick), measured or 0
            sampled = True if delivered and not self._delay else None  # a radio's command is the only sign
        row = Row(
            tick=tick,
            time=self._time(),
            x=self._x,
            command=command[: len(u)],
            u=u,
            delta=int(delivered),
            theta=theta,
            theta_used=used if is_sent else None,
            late=int(frame is None and is_sent and not self._filter),
            lateness=lateness,
            latency=due.latency if is_sent else None,
            theta_measured=measured,
            skipped=0,
            reference=self._equilibrium().reference,
            forced=1 if self._forced else None,
            y=self._y,
            pair=() if self._forced or not is_sent else tuple(arrived >> pair & 1 for pair in self._pairs),
            read=self._read,
            sent=int(is_sent) if "sent" in self._columns else None,
            sampled=int(sampled) if sampled is not None and "sampled" in self._columns else None,
        )
        return self._advance(command, u, theta), row

    def skip(self, held: Sequence[float]) -> tuple[Ack, Row]:
        """A tick that passed during a stall: nothing was written, so the last input still stood.

        The commands in flight were made for other inputs before them, so they are given up.
        """
        self.awaited.forget(self.tick + 1)
        self.silence.stalled = True
        if self._decided != self.tick:  # a stall must not move an input to a tick that it was not planned for
            self._buffer.step((), held, held)
        row = Row(
            self.tick,
            self._time(),
            x=(),
            command=(),
            u=held,
            delta=0,
            late=1,
            skipped=1,
            reference=self._equilibrium().reference,
        )
        return self._advance((), held, None), row

    def settled(self, row: Row) -> list[Row]:
        """The rows that are now final."""
        return self._doubts.settled(row)

    def stop_row(self, held: Sequence[float] | None = None) -> Row:
        """The row that marks a stop. Its input is zero, or the one still `held` if zero could not be written.

        It keeps the readings of a tick that was cut short, as they may be why.
        """
        u = [0.0] * len(self._ranges) if held is None else held
        return Row(self.tick, self._time(), x=(), command=(), u=u, y=self._y)

    def abandon(self) -> Row:
        """After a fall. The tick's number is never used again, so no frame for it can ever apply."""
        row = self.stop_row()
        self._buffer.clear()
        self.tick += 1
        self.awaited.forget(self.tick)
        self.silence.begin_again(self.tick)
        if self._inputs:
            self._held = self._inputs.at_zero(self._equilibrium().u)
        return row

    def _equilibrium(self) -> Equilibrium:
        return self._target.at(self.tick * self._period)

    def _time(self) -> float:
        return (self.tick + self.pause) * self._period

    def _advance(self, command: Sequence[float], u: Sequence[float], theta: int | None) -> Ack:
        if inputs := self._inputs:
            self._held = (
                inputs.within_range(command)
                if command
                else inputs.after_drop(self._held, self._equilibrium().u)
            )
            self._held[: len(u)] = u
        # The air goes on through a swing-up, but an emulated link stands still.
        self.silence.count(self.tick, self.tick + self.pause if self._filter else self.done, bool(command))
        self._acknowledged, self._y = self.tick, ()
        self.tick += 1
        self.done += 1
        return Ack(self.run, self._acknowledged, bool(command), theta)
