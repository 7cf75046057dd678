"""The link as a Markov chain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from runtime.model.arrays import Array


@dataclass(frozen=True, eq=False)
class MarkovChannel:
    """A lossy channel whose state θ moves by `transition`. In state j, a packet arrives with chance `delivery[j]`."""

    transition: Array
    delivery: Array
    initial: Array  # the distribution of θ before tick 0

    @property
    def states(self) -> int:
        """N, the number of channel states."""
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
        """The long-run share of ticks in each state."""
        return stationary_distribution(self.transition)

    @property
    def loss_rate(self) -> float:
        """The long-run share of packets that are dropped."""
        return float(self.stationary @ (1 - self.delivery))


def stationary_distribution(transition: Array) -> Array:
    """π with π P = π, summing to 1."""
    size = len(transition)
    balance = np.vstack([transition.T - np.eye(size), np.ones(size)])
    weights = np.linalg.lstsq(balance, np.eye(size + 1)[-1], rcond=None)[0].clip(0)
    return np.asarray(weights / weights.sum())
