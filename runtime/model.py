"""The plant, the channel and the control problem, as checked values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
# Code shared by the live loop and the compiled simulator indexes lists there and arrays here.
Indexable: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """x⁺ = A x + B u + w, with w white and of covariance `noise`."""

    A: Array
    B: Array
    noise: Array

    @property
    def states(self) -> int:
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @cached_property
    def noise_factor(self) -> Array:
        """F with F Fᵀ = Σw. Unlike a Cholesky factor, it exists for a singular Σw."""
        values, vectors = np.linalg.eigh(self.noise)
        return np.asarray((vectors * np.sqrt(values.clip(0))) @ vectors.T)


@dataclass(frozen=True, eq=False)
class ContinuousPlant:
    """x' = A x + B u."""

    A: Array
    B: Array

    def held(self, seconds: float) -> tuple[Array, Array]:
        """The discrete A and B for an input held this long (zero-order hold)."""
        from scipy.linalg import expm

        n, m = self.B.shape
        with np.errstate(all="ignore"):
            both = expm(np.block([[self.A, self.B], [np.zeros((m, n + m))]]) * seconds)
        return both[:n, :n], both[:n, n:]


@dataclass(frozen=True, eq=False)
class MarkovChannel:
    """θ moves by `transition`; a packet sent in state j arrives with probability `delivery[j]`."""

    transition: Array
    delivery: Array
    initial: Array  # the distribution of θ before tick 0

    @property
    def states(self) -> int:
        return len(self.delivery)

    @cached_property
    def delivery_matrix(self) -> Array:
        """P1[i, j]: from state i, move to j and deliver."""
        return self.transition * self.delivery

    @cached_property
    def drop_matrix(self) -> Array:
        """P0[i, j]: from state i, move to j and drop."""
        return self.transition * (1 - self.delivery)

    @cached_property
    def stationary(self) -> Array:
        return stationary_distribution(self.transition)

    @property
    def loss_rate(self) -> float:
        return float(self.stationary @ (1 - self.delivery))


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise Σ xᵀQx + uᵀRu, where a dropped command is replaced by u = diag(phi)·(last u)."""

    plant: LinearPlant
    channel: MarkovChannel
    Q: Array
    R: Array
    phi: Array
    x0: Array
    max_burst: int  # L: the burst model ignores longer runs of drops


def stationary_distribution(transition: Array) -> Array:
    size = len(transition)
    balance = np.vstack([transition.T - np.eye(size), np.ones(size)])
    weights = np.linalg.lstsq(balance, np.eye(size + 1)[-1], rcond=None)[0].clip(0)
    return np.asarray(weights / weights.sum())


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def longest_possible_burst(channel: MarkovChannel) -> int:
    """L: the least length for which a longer burst has probability at most 2⁻⁵², from every state.

    Found by bisection on powers of P0. The tail is summed directly, since 1 − (the rest) rounds to zero.
    """
    epsilon = np.finfo(float).eps
    powers = [channel.drop_matrix]
    while powers[-1].sum(axis=1).max() > epsilon and len(powers) < 60:
        powers.append(powers[-1] @ powers[-1])
    length, tail = 0, np.ones(channel.states)
    for exponent in reversed(range(len(powers))):
        longer = powers[exponent] @ tail
        if longer.max() > epsilon:
            length, tail = length + 2**exponent, longer
    return max(length, 1)
