"""What every buffer gives: its step, for the actuator, and its matrices, for the maths."""

from collections.abc import Sequence
from typing import Protocol

from runtime.model.arrays import Array


class Buffer(Protocol):
    """The inputs U that the actuator holds, of which the first m act. Each step is compiled into the kernels too."""

    on_delivery: Array  # U⁺ = on_delivery·(U, command), counted from the equilibrium
    on_drop: Array

    def holding(self, u: Array) -> Array:
        """The U of an actuator that last applied this input, and has no command left."""

    def step(self, command: Sequence[float], last: Sequence[float], rest: Sequence[float]) -> list[float]:
        """The next tick's inputs, before any limit. `command` is empty on a drop, and `rest` holds the target."""

    def clear(self) -> None:
        """Forget every command, as after a fall."""
