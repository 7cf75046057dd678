"""The interface between the actuator and a plant."""

from collections.abc import Sequence
from typing import Protocol


class PlantDriver(Protocol):
    """A plant, simulated or real. Only the actuator's gate calls it.

    `now` is the loop's time in seconds, with ticks at whole periods. Hardware can ignore it.
    """

    def open(self) -> None:
        """Get ready, with the input at zero."""

    def read(self, now: float) -> Sequence[float]:
        """The state; the outputs, if the scenario has `plant.C`; or, if it names a rig,
        the arm's and the pendulum's encoder counts."""

    def write(self, now: float, u: Sequence[float]) -> None:
        """Hold this input until the next write. Must not block."""

    def close(self) -> None:
        """Let go of the plant. Zero has been written first."""
