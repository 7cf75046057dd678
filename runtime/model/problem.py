"""The control problem: a plant, a channel and a cost."""

from dataclasses import dataclass

from runtime.model.arrays import Array
from runtime.model.channel import MarkovChannel
from runtime.model.outputs import Outputs
from runtime.model.plant import LinearPlant


@dataclass(frozen=True, eq=False)
class Problem:
    """The control problem: minimise Σ xᵀQx + uᵀRu, where a dropped command is replaced by u = diag(phi)·(last u).

    x and u are counted from the equilibrium that the loop steers to. A command holds `packet_length` inputs:
    its own tick's, and then those planned for the next ticks, which are used up before Φ acts. It is due `delay`
    ticks after its sample.
    """

    plant: LinearPlant
    channel: MarkovChannel
    Q: Array
    R: Array
    phi: Array
    x0: Array
    max_burst: int  # L: the burst model ignores longer runs of drops
    packet_length: int = 1
    outputs: Outputs | None = None  # None: the whole state is measured
    delay: int = 0

    @property
    def command_size(self) -> int:
        """How many numbers a command holds."""
        return self.plant.inputs * self.packet_length

    @property
    def held_size(self) -> int:
        """How many numbers the buffer has: the last command's, and those of the commands in flight."""
        return self.command_size * (1 + self.delay)

    @property
    def gain_width(self) -> int:
        """How many numbers the best gains act on. Without a delay that is x alone."""
        return self.plant.states + (self.held_size if self.delay else 0)
