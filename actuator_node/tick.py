"""The actuator's side of one tick: which frame counts, what to apply, what to answer. No I/O."""

from collections.abc import Sequence

from runtime.model.channel_filter import ChannelFilter
from runtime.model.law import clamp
from runtime.model.loop import buffer_of
from runtime.model.target import Equilibrium
from runtime.recording.rows import Row
from runtime.scenario.parts import link_of
from runtime.scenario.radio_table import recorded_pairs
from runtime.scenario.scenario import Scenario
from runtime.transport.messages import Ack, Arrivals, Frame, Idle, Message, Sample


class TickCore:
    """Each tick goes `sample`, `offer`, `decide`, `finish`; or `skip`, if a stall let it pass."""

    def __init__(self, scenario: Scenario, run: int) -> None:
        self.run = run
        self.tick = 0
        self.done = 0  # ticks that counted; one that a fall cut short does not
        self.pause = 0  # periods spent swinging up again, which count as time but not as ticks
        self.forced_drops = 0  # commands still to be thrown away, to show a burst
        self.silent_ticks = 0  # in a row without a command, since the last hand-over
        self.ticks_since_command = 0  # the same, across hand-overs
        self.answered = False  # whether the link has had its say on this tick
        self._period = scenario.period
        self._buffer = buffer_of(scenario.problem)
        self._ranges, self._target = scenario.input_range.tolist(), scenario.target
        self._command_size = scenario.command_size
        self._channel_states = scenario.problem.channel.states
        # A radio says nothing of a lost packet, so its silence is a loss, and θ has to be inferred.
        self._filter = ChannelFilter(scenario.problem.channel) if link_of(scenario).odds.infers else None
        self._pairs = range(recorded_pairs(scenario.settings))
        self._arrivals: Arrivals | None = None
        self._in_doubt: Row | None = None
        self._acknowledged = self._decided = -1
        self._open = self._forced = False
        self._x: tuple[float, ...] = ()
        self._y: Sequence[float] = ()  # readings that no row holds yet
        self._read: Sequence[float] = ()
        self._frame: Frame | None = None
        self._latency: float | None = None

    def sample(
        self, x: Sequence[float], readings: Sequence[float] = (), read: Sequence[float] = ()
    ) -> Sample:
        """Open this tick, and give the message that asks for its command. `x` was predicted from `read`."""
        self._read = () if read is x else read
        self._x, self._y, self._frame, self._latency = tuple(x), readings, None, None
        self._open, self.answered, self._arrivals = True, False, None
        return Sample(self.run, self.tick, self._acknowledged, self._x)

    def offer(self, message: Message, latency: float | None, *, in_time: bool = True) -> None:
        """Take the first valid frame for this tick of this run. In lockstep its own delay is the latency."""
        if message.run != self.run:
            return
        if self._in_doubt and type(message) is Frame and message.tick == self._in_doubt.tick:
            self._in_doubt = self._in_doubt._replace(late=1)
        if not self._open or not in_time:
            return
        if (
            type(message) is Arrivals
            and message.tick == self.tick
            and (message.theta or 0) < self._channel_states
        ):
            self._arrivals = message
        if self.answered:
            return
        if type(message) is Frame and message.tick == self.tick:
            if len(message.u) in (0, self._command_size) and (message.theta or 0) < self._channel_states:
                self._frame, self.answered = message, True
                self._latency = message.delay if latency is None else latency
        elif type(message) is Idle and message.tick == self.tick and latency is None:
            self.answered = True

    def decide(self, last: Sequence[float]) -> list[float]:
        """The input for this tick. Frames that come from now on are too late."""
        self._open, self._decided = False, self.tick
        self._forced = bool(self.forced_drops and self._frame and self._frame.u)
        if self.forced_drops:
            self.forced_drops -= 1
            self._frame = self._frame and self._frame._replace(u=(), theta_used=None)
        wanted = self._buffer.step(self._frame.u if self._frame else (), last, self._equilibrium().u)
        return [clamp(value, *limits) for value, limits in zip(wanted, self._ranges, strict=True)]

    def finish(self, u: Sequence[float], lateness: float) -> tuple[Ack, Row]:
        """`u` has been written. Gives the answer to the controller, and the row to record."""
        frame, tick = self._frame, self.tick
        command, theta, used = (frame.u, frame.theta, frame.theta_used) if frame else ((), None, None)
        delivered, arrived = bool(command), 0
        if self._arrivals and delivered:
            _, _, arrived, theta = self._arrivals
        measured = None if theta is None else 1
        if self._filter:
            self._filter.observe(tick, delivered, theta)
            theta, measured = self._filter.state_at(tick), measured or 0
        row = Row(
            tick=tick,
            time=self._time(),
            x=self._x,
            command=command[: len(u)],
            u=u,
            delta=int(delivered),
            theta=theta,
            theta_used=used,
            late=int(frame is None and not self._filter),
            lateness=lateness,
            latency=self._latency,
            theta_measured=measured,
            skipped=0,
            reference=self._equilibrium().reference,
            forced=1 if self._forced else None,
            y=self._y,
            pair=() if self._forced else tuple(arrived >> pair & 1 for pair in self._pairs),
            read=self._read,
        )
        return self._advance(delivered, theta), row

    def skip(self, held: Sequence[float]) -> tuple[Ack, Row]:
        """A tick that passed during a stall: nothing was written, so the last input still stood."""
        self._open = False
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
        return self._advance(False, None), row

    def settled(self, row: Row) -> list[Row]:
        """The rows that are now final. Whether a radio's packet was lost or late shows only a tick later."""
        rows, self._in_doubt = [self._in_doubt] if self._in_doubt else [], None
        if self._filter and row.delta == 0 and not (row.late or row.forced):
            self._in_doubt = row
            return rows
        return [*rows, row]

    def stop_row(self, held: Sequence[float] | None = None) -> Row:
        """The row that marks a stop. Its input is zero, or the one still `held` if zero could not be written.

        It keeps the readings of a tick that was cut short, as they may be why.
        """
        u = [0.0] * len(self._ranges) if held is None else held
        return Row(self.tick, self._time(), x=(), command=(), u=u, y=self._y)

    def abandon(self) -> Row:
        """After a fall. The tick's number is never used again, so no frame for it can ever apply."""
        row = self.stop_row()
        self._open, self.silent_ticks = False, 0
        self._buffer.clear()
        self.tick += 1
        return row

    def _equilibrium(self) -> Equilibrium:
        return self._target.at(self.tick * self._period)

    def _time(self) -> float:
        return (self.tick + self.pause) * self._period

    def _advance(self, delivered: bool, theta: int | None) -> Ack:
        self.silent_ticks = 0 if delivered else self.silent_ticks + 1
        self.ticks_since_command = 0 if delivered else self.ticks_since_command + 1
        self._acknowledged, self._y = self.tick, ()
        self.tick += 1
        self.done += 1
        return Ack(self.run, self._acknowledged, delivered, theta)
