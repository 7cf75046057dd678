"""Converting a channel's chain to another tick rate, as a link fades in time and not in packets."""

import functools
from typing import NamedTuple

import numpy as np

from runtime.model.arrays import Array
from runtime.model.channel import stationary_distribution

_ROUNDING = 1e-6  # of a probability; a generator that comes this close is the chain's own
_FASTEST_DECAY = 1e-6  # a step; a mode that dies faster, or flips its sign, is taken to die this fast
_MOST_STATES_REFINED = 12  # the search has a rate for each pair of states
_RARE_MOVE = 1e-3  # errors are weighed against a move's probability, but not against less than this


class Resampled(NamedTuple):
    """A chain at a new rate. `mismatch` is the largest error of a probability in its continuous-time fit."""

    transition: Array
    mismatch: float = 0.0


def has_memory(transition: Array) -> bool:
    """Whether the next state depends on this one."""
    return not np.allclose(transition, transition[0], rtol=0, atol=1e-12)


def resampled(transition: Array, steps: float) -> Resampled:
    """The chain over `steps` of its own steps, which need not be whole: exp(steps·log P)."""
    if not has_memory(transition):
        return Resampled(transition)
    if abs(steps - round(steps)) < 1e-9 * steps:
        return Resampled(np.linalg.matrix_power(transition, round(steps)))
    from scipy.linalg import expm  # most scenarios never need SciPy

    generator = _generator(tuple(map(tuple, transition.tolist())))
    mismatch = float(np.abs(expm(generator) - transition).max())
    result = expm(generator * steps).clip(1e-300)
    return Resampled(result / result.sum(axis=1, keepdims=True), mismatch if mismatch > _ROUNDING else 0.0)


@functools.lru_cache(maxsize=16)  # a sweep asks again for each of its values
def _generator(rows: tuple[tuple[float, ...], ...]) -> Array:
    """log P if its rates between states are all positive; otherwise the generator that comes nearest to P."""
    from scipy.linalg import expm

    transition = np.array(rows)
    size, stationary = len(transition), stationary_distribution(transition)
    between = ~np.eye(size, dtype=bool)

    def generator(rates: Array) -> Array:
        full = np.zeros((size, size))
        full[between] = rates
        return np.asarray(full - np.diag(full.sum(axis=1)))

    def errors(rates: Array) -> Array:
        # Every row counts alike, as the rare states are the fades. The time spent in each state must hold too.
        step = expm(generator(rates))
        by_move = np.sqrt(step.clip(0) + _RARE_MOVE) - np.sqrt(transition + _RARE_MOVE)
        return np.append(by_move, stationary_distribution(step) / stationary - 1)

    rates = _logarithm(transition)[between].clip(0)
    if np.abs(expm(generator(rates)) - transition).max() > _ROUNDING and size <= _MOST_STATES_REFINED:
        from scipy.optimize import least_squares

        rates = least_squares(errors, rates + _RARE_MOVE, bounds=(0, np.inf), max_nfev=50).x
    return generator(rates)


def _logarithm(transition: Array) -> Array:
    from scipy.linalg import logm

    values, vectors = np.linalg.eig(transition)
    no_logarithm = (np.abs(values) < _FASTEST_DECAY) | ((values.real < 0) & (np.abs(values.imag) < _ROUNDING))
    if not no_logarithm.any():
        return np.asarray(logm(transition).real)
    logs = np.log(np.where(no_logarithm, _FASTEST_DECAY, values).astype(complex))
    return np.asarray((vectors * logs @ np.linalg.pinv(vectors)).real)
