"""Maximum likelihood for a chain whose state is seen only when a packet arrives.

An arrival in state i, g losses, then an arrival in state j has probability (P0^g P1)[i, j]. The counts of those
triples are all that the data say, so a fit costs the same for any length of trace. This is the likelihood that
Baum-Welch climbs; a quasi-Newton search gets there in far fewer steps. A burst that the record cuts short after g
losses has probability (P0^g 1)[i].
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, logit, softmax

from runtime.model.arrays import Array, Integers, spectral_radius

PRIOR = 0.02  # of one count on every move, which keeps the chain ergodic
MAX_LOGIT = 16  # keeps each probability off 0 and 1, where the search would stall
_STAGES = (15, 100)  # steps of the search; its units are set anew for each stage
_FLAT = 0.01  # log-likelihood per standard error; the search ends at this slope


class Likelihood(NamedTuple):
    """The likelihood of a chain that is given as a vector: the logits of its moves, then of its deliveries."""

    states: int
    outages: int  # the first states, which never deliver
    # From P0 and P1: the log-likelihood, and how often each move was made with a loss and with an arrival.
    moves: Callable[[Array, Array], tuple[float, Array, Array]]

    def chain(self, vector: Array) -> tuple[Array, Array]:
        """The transitions and the delivery probabilities."""
        N = self.states
        return softmax(vector[: N * N].reshape(N, N), axis=1), np.append(
            np.zeros(self.outages), expit(vector[N * N :])
        )

    def slope(self, P: Array, d: Array, drops: Array, deliveries: Array) -> Array:
        """The gradient by the vector of Σ drops·log P0 + Σ deliveries·log P1."""
        moves = drops + deliveries
        by_delivery = deliveries.sum(axis=0) * (1 - d) - drops.sum(axis=0) * d
        return np.append(moves - P * moves.sum(axis=1, keepdims=True), by_delivery[self.outages :])

    def units(self, vector: Array) -> Array:
        """Each entry's standard error, roughly. A search in these units treats common and rare moves alike."""
        P, d = self.chain(vector)
        _, drops, deliveries = self.moves(P * (1 - d), P * d)
        moves = drops + deliveries
        return np.asarray((1 + np.append(moves, (moves.sum(axis=0) * d * (1 - d))[self.outages :])) ** -0.5)

    def at(self, vector: Array) -> tuple[float, Array]:
        """The log-likelihood with its prior, and the gradient."""
        P, d = self.chain(vector)
        value, drops, deliveries = self.moves(P * (1 - d), P * d)
        slope = self.slope(P, d, drops, deliveries)
        slope[: P.size] += PRIOR * (1 - self.states * P).ravel()
        return value + PRIOR * np.log(P).sum(), slope


class FittedChain(NamedTuple):
    """A fitted chain: its transitions (N, N), its delivery probabilities (N), and how well they fit."""

    transition: Array
    delivery: Array
    log_likelihood: float
    likelihood: Likelihood


def fit_hidden(gaps: Integers, counts: Array, outages: int) -> FittedChain:
    """Fit a chain to the counts of arrivals in state i, then a gap of losses, then an arrival in state j.

    `counts[g, i, j]` is for a gap of `gaps[g]`; one more j, the last, is for those that were cut short.
    The first `outages` states are extra ones that never deliver.
    """
    counts = np.pad(counts, ((0, 0), (outages, 0), (outages, 0)))
    likelihood = Likelihood(counts.shape[1], outages, partial(_expected_moves, gaps=gaps, counts=counts))
    fits = [_climb(likelihood, start) for start in _starts(gaps, counts[..., :-1], outages)]
    return max(fits, key=lambda fit: fit.log_likelihood)


def _climb(likelihood: Likelihood, vector: Array) -> FittedChain:
    def objective(scaled: Array, unit: Array) -> tuple[float, Array]:
        value, slope = likelihood.at(scaled * unit)
        return -value, -slope * unit

    for steps in _STAGES:
        unit = likelihood.units(vector)
        found = minimize(
            objective, vector / unit, args=(unit,), jac=True, method="L-BFGS-B",
            bounds=Bounds(-MAX_LOGIT / unit, MAX_LOGIT / unit),
            options={"maxiter": steps, "ftol": 1e-11, "gtol": _FLAT},
        )  # fmt: skip
        vector = found.x * unit
    return FittedChain(*likelihood.chain(vector), -found.fun, likelihood)


def _starts(gaps: Integers, counts: Array, outages: int) -> list[Array]:
    """Two guesses: losses spread over all states, with long outages; and mostly in the weakest, with short ones."""
    N = counts.shape[1]
    moves = counts.sum(axis=0) + 1
    moves /= moves.sum(axis=1, keepdims=True)
    arrivals = counts.sum()
    rate = np.clip(arrivals / (arrivals + gaps @ counts.sum(axis=(1, 2))), 0.02, 0.98)
    starts = []
    for delivery, longer in ((np.full(N - outages, rate), 20), (np.linspace(0.2, 0.98, N - outages), 3)):
        for index in range(outages):
            moves[:, index] = (1 - rate) / 4 / 10**index
        for index in range(outages):
            moves[index, outages:] = 1
            moves[index, index] = (N - outages) * longer**index
        starts.append(
            np.append(np.log(moves / np.append(np.ones(outages), delivery)), logit(delivery)).clip(-15, 15)
        )
    return starts


def _expected_moves(P0: Array, P1: Array, gaps: Integers, counts: Array) -> tuple[float, Array, Array]:
    """The log-likelihood, and how often each move was made with a loss and with an arrival."""
    N, radius = len(P0), spectral_radius(P0)
    unit = P0 / radius  # so that long outages do not underflow
    through = _powers(np.broadcast_to(unit, (len(gaps), N, N)), gaps)
    endings = np.column_stack([P1, np.ones(N)])
    chance = np.maximum(through @ endings, 1e-250)
    weights = counts / chance
    # The derivative of a power is the corner of the same power of a block matrix.
    blocks = np.zeros((len(gaps), 2 * N, 2 * N))
    blocks[:, :N, :N] = blocks[:, N:, N:] = unit.T
    blocks[:, :N, N:] = weights @ endings.T
    drops = unit * _powers(blocks, gaps)[:, :N, N:].sum(axis=0)
    likelihood = (counts * np.log(chance)).sum() + np.log(radius) * (gaps @ counts.sum(axis=(1, 2)))
    return float(likelihood), drops, P1 * (through.swapaxes(1, 2) @ weights[..., :-1]).sum(axis=0)


def _powers(matrices: Array, exponents: Integers) -> Array:
    result = np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape)
    for bit in range(int(exponents.max()).bit_length()):
        result = np.where((exponents >> bit & 1 > 0)[:, None, None], result @ matrices, result)
        matrices = matrices @ matrices
    return result
