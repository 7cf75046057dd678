"""The paper's buffer: on a drop, u = Φ·(last u)."""

import numpy as np

from runtime.model.arrays import Array


def input_on_drop(phi: float, last: float, rest: float) -> float:
    """The input on a drop: rest + φ·(last − rest), where `rest` is the input that holds the target."""
    return rest + phi * (last - rest)


class Phi:
    """The buffer for commands of one step. U is the last input, and a drop multiplies it by Φ."""

    def __init__(self, phi: Array) -> None:
        self.on_delivery: Array = np.eye(len(phi), 2 * len(phi), k=len(phi))
        self.on_drop: Array = np.eye(len(phi), 2 * len(phi)) * phi[:, None]

    def holding(self, u: Array) -> Array:
        return u
