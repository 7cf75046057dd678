"""The paper's buffer: on a drop, u = Φ·(last u)."""

import numpy as np

from runtime.model.arrays import Array


def faded(phi: float, last: float, rest: float) -> float:
    """The last input, drawn by φ toward the one that holds the target."""
    return rest + phi * (last - rest)


class Phi:
    """U is the last input."""

    def __init__(self, phi: Array) -> None:
        self.on_delivery: Array = np.eye(len(phi), 2 * len(phi), k=len(phi))
        self.on_drop: Array = np.eye(len(phi), 2 * len(phi)) * phi[:, None]

    def holding(self, u: Array) -> Array:
        return u
