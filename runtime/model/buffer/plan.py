"""A command that also holds the inputs planned for the next ticks. They are used up before Φ acts."""

from collections.abc import Sequence

import numpy as np

from runtime.model.arrays import Array
from runtime.model.buffer.phi import Phi


def played(delivered: bool, left: int, steps: int) -> tuple[bool, int, int]:
    """Whether a step of the plan is due in this tick, which one, and how many are left after it."""
    left = steps if delivered else left
    return left > 0, steps - max(left, 1), max(left - 1, 0)


class Playback:
    """U is (u_0, u_1, …). On a drop each step moves up, and Φ acts on the last."""

    def __init__(self, phi: Array, steps: int) -> None:
        self._phi, self._steps, self._after = phi, steps, Phi(phi)
        m, size = len(phi), len(phi) * steps
        shift = np.eye(size, k=m)
        shift[-m:, -m:] = np.diag(phi)
        self.on_delivery: Array = np.eye(size, 2 * size, k=size)
        self.on_drop: Array = np.pad(shift, ((0, 0), (0, size)))
        self._plan: Sequence[float] = ()
        self._left = 0

    def holding(self, u: Array) -> Array:
        return np.concatenate([u * self._phi**step for step in range(self._steps)])

    def step(self, command: Sequence[float], last: Sequence[float], rest: Sequence[float]) -> list[float]:
        self._plan = command or self._plan
        is_due, step, self._left = played(bool(command), self._left, self._steps)
        due = self._plan[step * len(last) : (step + 1) * len(last)]
        return self._after.step(due if is_due else (), last, rest)

    def clear(self) -> None:
        self._left = 0
