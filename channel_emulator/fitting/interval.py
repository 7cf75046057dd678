"""A 95% interval for ρ(P0), by profile likelihood: its extremes among the chains that fit nearly as well."""

import functools

import numpy as np
from scipy.linalg import eig
from scipy.optimize import minimize
from scipy.special import chdtri, logit

from channel_emulator.fitting.hidden import MAX_LOGIT, FittedChain, Likelihood
from runtime.model.arrays import Array, spectral_radius

_ALLOWANCE = chdtri(1, 0.05) / 2  # the log-likelihood that a chain inside a 95% interval may lose
_TOLERANCE = 0.1  # of log-likelihood, by which the search may overstep the allowance
_MAX_STEPS = 80


def rho_drop_interval(chain: FittedChain) -> tuple[float, float]:
    """The lowest and the highest ρ(P0) that the data allow, among chains with these states."""
    likelihood, P, d = chain.likelihood, chain.transition, chain.delivery
    rho = spectral_radius(P * (1 - d))
    best = np.append(np.log(P), logit(d[likelihood.outages :])).clip(-MAX_LOGIT, MAX_LOGIT)
    if not likelihood.moves(P * (1 - d), P * d)[1].any():
        return 0.0, 1.0  # nothing is known of bursts that were never seen
    unit = likelihood.units(best)
    floor, radii = likelihood.at(best)[0] - _ALLOWANCE, [rho]
    size = np.linalg.norm(_log_radius(likelihood, best)[1] * unit) + 1e-9

    def vector(offset: Array) -> Array:
        return np.asarray(best + unit * offset).clip(-2 * MAX_LOGIT, 2 * MAX_LOGIT)

    @functools.lru_cache(maxsize=1)  # the search asks for the value and the gradient in turn
    def room(offset: tuple[float, ...]) -> tuple[float, Array]:
        point = vector(np.array(offset))
        value, slope = likelihood.at(point)
        if value - floor > -_TOLERANCE:
            radii.append(float(np.exp(_log_radius(likelihood, point)[0])))
        return value - floor, slope * unit

    def objective(offset: Array, sign: int) -> tuple[float, Array]:
        value, slope = _log_radius(likelihood, vector(offset))
        return sign * value / size, sign * slope * unit / size

    for sign in (1, -1):
        minimize(
            objective, np.zeros(len(best)), args=(sign,), jac=True, method="SLSQP",
            constraints={"type": "ineq", "fun": lambda x: room(tuple(x))[0], "jac": lambda x: room(tuple(x))[1]},
            options={"maxiter": _MAX_STEPS, "ftol": 1e-3},
        )  # fmt: skip
    return min(radii), min(max(radii), 1.0)


def _log_radius(likelihood: Likelihood, vector: Array) -> tuple[float, Array]:
    """log ρ(P0) and its gradient, from the left and right Perron vectors."""
    P, d = likelihood.chain(vector)
    values, left, right = eig(P * (1 - d), left=True)
    top = values.real.argmax()
    shares = np.abs(np.outer(left[:, top], right[:, top])) * P * (1 - d) + 1e-300
    return float(np.log(np.abs(values[top]))), likelihood.slope(P, d, shares / shares.sum(), np.zeros_like(P))
