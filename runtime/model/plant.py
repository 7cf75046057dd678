"""Linear plants, in discrete and in continuous time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.model.arrays import Array


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """A plant in discrete time: x⁺ = A x + B u + w, with w white and of covariance `noise`."""

    A: Array
    B: Array
    noise: Array

    @property
    def states(self) -> int:
        """n, the length of x."""
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        """m, the length of u."""
        return int(self.B.shape[1])

    @cached_property
    def noise_factor(self) -> Array:
        """F with F Fᵀ = Σw. Unlike a Cholesky factor, it exists for a singular Σw."""
        return covariance_factor(self.noise)


@dataclass(frozen=True, eq=False)
class ContinuousPlant:
    """A plant in continuous time: x' = A x + B u."""

    A: Array
    B: Array

    def held(self, seconds: float) -> tuple[Array, Array]:
        """The discrete A and B for an input held this long (zero-order hold)."""
        from scipy.linalg import expm  # scipy is slow to load, and the nodes import this module

        n, m = self.B.shape
        with np.errstate(all="ignore"):
            both = expm(np.block([[self.A, self.B], [np.zeros((m, n + m))]]) * seconds)
        return both[:n, :n], both[:n, n:]


def covariance_factor(covariance: Array) -> Array:
    """The symmetric F with F Fᵀ equal to the covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * np.sqrt(values.clip(0))) @ vectors.T)
