"""The commands that the actuator has asked for, each until the one tick at which it is due. No I/O."""

from dataclasses import dataclass

from runtime.scenario.scenario import Scenario
from runtime.transport.messages import Arrivals, Frame, Idle, Message, Sampled, Withheld


@dataclass(slots=True)
class Awaited:
    """What has been heard of one sample and its command."""

    sent_at: float = 0.0
    answered: bool = False  # whether the link has had its say
    frame: Frame | None = None
    latency: float | None = None
    arrivals: Arrivals | None = None
    withheld: bool = False  # there is no command, and that is not the link's doing
    sampled: bool | None = None


class AwaitedCommands:
    """On the wire a command has the tick of its sample. It is due `delay` ticks later, and at no other time."""

    def __init__(self, scenario: Scenario) -> None:
        self.newest = self.due = Awaited()
        self.since = 0  # the first sample whose command can still be applied
        self._delay, self._size = scenario.problem.delay, scenario.command_size
        self._channel_states = scenario.problem.channel.states
        self._by_sample: dict[int, Awaited] = {}

    def ask(self, tick: int) -> None:
        """This tick's sample goes out."""
        self.newest = self._by_sample[tick] = Awaited()
        self.due = self._by_sample.get(tick - self._delay) or Awaited(answered=True, withheld=True)

    def close(self, tick: int) -> None:
        """Frames for this tick are too late from now on."""
        self._by_sample.pop(tick - self._delay, None)

    def forget(self, tick: int) -> None:
        """No command that was made before this tick is ever applied."""
        self._by_sample.clear()
        self.since = tick

    def offer(self, message: Message, now: float | None, overdue: int | None) -> None:
        """Take the first valid frame for each sample. `overdue` is a tick whose deadline has just passed.

        `now` is None in lockstep. There a frame that is in time comes at once, and its own delay is its latency.
        """
        if type(message) is Withheld:
            for tick, each in self._by_sample.items():
                each.withheld |= message.covers(tick)
        if not isinstance(message, Frame | Arrivals | Idle | Sampled):
            return
        awaited = self._by_sample.get(message.tick)
        if awaited is None or message.tick + self._delay == overdue:
            return
        if type(message) is Sampled:
            awaited.sampled = message.arrived
        elif now is None and awaited is not self.newest:
            return
        elif type(message) is Arrivals and (message.theta or 0) < self._channel_states:
            awaited.arrivals = message
        elif type(message) is Frame and not awaited.answered:
            if len(message.u) in (0, self._size) and (message.theta or 0) < self._channel_states:
                awaited.frame, awaited.answered = message, True
                awaited.latency = message.delay if now is None else now - awaited.sent_at
        elif type(message) is Idle and now is None:
            awaited.answered = True
