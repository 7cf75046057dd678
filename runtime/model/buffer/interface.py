"""The interface of a buffer: the matrices by which the actuator's inputs change on a delivery and on a drop."""

from typing import Protocol

from runtime.model.arrays import Array


class Buffer(Protocol):
    """A linear model of the inputs U that the actuator holds. The first m entries of U act on the plant."""

    on_delivery: Array  # U⁺ = on_delivery·(U, command), counted from the equilibrium
    on_drop: Array

    def holding(self, u: Array) -> Array:
        """The U of an actuator that last applied this input, and has no command left."""
