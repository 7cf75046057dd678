"""The buffer for commands that also hold the inputs planned for the next ticks. These are used up before Φ acts."""

import numpy as np

from runtime.model.arrays import Array


def plan_step(delivered: bool, left: int, steps: int) -> tuple[bool, int, int]:
    """Whether a step of the plan is due in this tick, which one, and how many are left after it."""
    left = steps if delivered else left
    return left > 0, steps - max(left, 1), max(left - 1, 0)


class Playback:
    """A buffer that plays a plan. U is (u_0, u_1, …); on a drop each step moves up, and Φ acts on the last."""

    def __init__(self, phi: Array, steps: int) -> None:
        self._phi, self._steps = phi, steps
        m, size = len(phi), len(phi) * steps
        shift = np.eye(size, k=m)
        shift[-m:, -m:] = np.diag(phi)
        self.on_delivery: Array = np.eye(size, 2 * size, k=size)
        self.on_drop: Array = np.pad(shift, ((0, 0), (0, size)))

    def holding(self, u: Array) -> Array:
        return np.concatenate([u * self._phi**step for step in range(self._steps)])
