"""The commands in flight, and what the actuator holds. Everything that runs or replays the loop uses this queue."""

import itertools
from collections import deque
from collections.abc import Iterable
from typing import Generic, TypeVar

from runtime.model.timing import Timing

Command = TypeVar("Command")
Held = TypeVar("Held")


class CommandQueue(Generic[Command, Held]):
    """The commands that have been made and are not yet applied, with what the actuator holds.

    Each tick calls `push`, `due`, and then `commit` if its input was written, or `cancel` if it was not. A command
    leaves the queue in one of those two ways only. Looking at it changes nothing, so no part of a cancelled command can
    stay behind in `held`.
    """

    tick: int  # under way, or else the next
    since: int  # the first sample whose command still counts
    held: Held
    in_flight: deque[Command]  # oldest first

    def __init__(self, timing: Timing, held: Held, stand_ins: Iterable[Command], tick: int = 0) -> None:
        """`stand_ins` take the places of the first ticks, at which no command is due yet."""
        self._timing = timing
        self.cancel(tick, held, stand_ins)

    def push(self, command: Command) -> None:
        """Add the command that is made from this tick's sample."""
        self.in_flight.append(command)

    @property
    def due(self) -> Command:
        """The command that is due in this tick. Read it after this tick's `push`."""
        return self.in_flight[0]

    def made_from(self, sample_tick: int) -> Command | None:
        """The command made from that tick's sample; None unless it is still in flight."""
        place = self._timing.due_tick(sample_tick) - self.tick
        return (
            self.in_flight[place] if sample_tick >= self.since and 0 <= place < len(self.in_flight) else None
        )

    def commit(self, held: Held) -> None:
        """End a tick whose input was written. `held` is what the actuator now holds."""
        self.in_flight.popleft()
        self.tick, self.held = self.tick + 1, held

    def cancel(self, tick: int, held: Held, stand_ins: Iterable[Command]) -> None:
        """Give up every command in flight, and begin again at this tick."""
        self.tick, self.since, self.held = tick, tick, held
        self.in_flight = deque(itertools.islice(stand_ins, self._timing.delay))
