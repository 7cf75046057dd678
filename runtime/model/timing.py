"""When a sample's command is due, and how long the network has to bring it."""

import math
from typing import NamedTuple

SAME_TIME = 1e-9  # keeps rounding from deciding between equal times


class Timing(NamedTuple):
    """The loop's timing. A sample is taken `lead` before a deadline; its command is due `delay` ticks after that."""

    period: float  # seconds
    lead: float  # seconds
    delay: int = 0  # ticks
    legs: int = 1  # crossings of the link from a sample to its command: 2 on a round trip

    @property
    def overlaps(self) -> bool:
        """Whether the next sample is taken while a command is still in flight."""
        return self.delay > 0

    @property
    def allowance(self) -> float:
        """Seconds from a sample to the deadline of its command."""
        return self.lead + self.delay * self.period

    def due_tick(self, sample_tick: int) -> int:
        """The one tick at which this sample's command may be applied."""
        return sample_tick + self.delay

    def sample_tick(self, due_tick: int) -> int:
        """The sample from which this tick's command is made. It is negative before the first one is due."""
        return due_tick - self.delay

    def transit_ticks(self, seconds: float) -> int:
        """How many deadlines pass before a command is in hand, if it takes so long from its sample."""
        return max(math.ceil((seconds - self.lead) / self.period - SAME_TIME), 0)
