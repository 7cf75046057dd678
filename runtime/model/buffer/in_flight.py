"""The buffer of a loop with `control.delay_ticks`, as matrices. The link decides on a command when it is due."""

import numpy as np

from runtime.model.arrays import Array
from runtime.model.buffer.interface import Buffer


class InFlight:
    """A delay line: U is that of `inner`, then the commands in flight, oldest first. New ones queue during a loss."""

    def __init__(self, inner: Buffer, ticks: int) -> None:
        self._inner, self._ticks, size = inner, ticks, len(inner.on_drop)
        self.on_delivery: Array = np.eye((ticks + 1) * size, (ticks + 2) * size, k=size)
        self.on_drop: Array = self.on_delivery.copy()
        self.on_drop[:size, : 2 * size] = inner.on_drop

    def holding(self, u: Array) -> Array:
        """The U after this input, with no command in flight. Each empty slot holds what a drop would apply."""
        held = [self._inner.holding(u)]
        for _ in range(self._ticks):
            held.append(self._inner.on_drop[:, : len(held[0])] @ held[-1])
        return np.concatenate(held)
