"""What every buffer gives: its matrices, for the maths."""

from typing import Protocol

from runtime.model.arrays import Array


class Buffer(Protocol):
    """The inputs U that the actuator holds, of which the first m act."""

    on_delivery: Array  # U⁺ = on_delivery·(U, command), counted from the equilibrium
    on_drop: Array

    def holding(self, u: Array) -> Array:
        """The U of an actuator that last applied this input, and has no command left."""
