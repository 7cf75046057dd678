"""A plant that is read `lead` before its deadline, and predicted from there.

No prediction knows the noise that comes in between. Its covariance is taken as P = W·lead/period.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np

from runtime.model.arrays import Array
from runtime.model.plant import ContinuousPlant, LinearPlant, covariance_factor
from runtime.model.sensing.interface import AugmentedModel, Separation, State
from runtime.model.sensing.kalman import KalmanEstimate
from runtime.model.target import Motion, Target

_NEAR_ZERO = 1e-7  # rounding moves a repeated eigenvalue this far
_NEAR_NEGATIVE = 1e-4  # radians from the negative axis, for the same reason
_PARTED = 1e-4  # a tick; by so much, repeated eigenvalues are moved apart
_ROUND_TRIP = 1e-6  # relative; a logarithm that gives A and B back less well is not used


class Lead(NamedTuple):
    """The lead and the period in seconds, with the continuous-time model that predicts the plant across the lead."""

    seconds: float
    period: float
    model: ContinuousPlant


class EarlyState:
    """Sensing that reads the whole state `lead` early, and predicts it to the deadline."""

    def __init__(self, plant: LinearPlant, lead: Lead, target: Target) -> None:
        self._plant, self._share = plant, lead.seconds / lead.period
        self._over_lead, self._lead = Motion(target, *lead.model.held(lead.seconds)), lead

    def step(self, sent: State, ticks: int, applied: State, readings: State) -> tuple[State, State]:
        return readings, self._over_lead.carried(readings, applied)

    def augmented(self) -> AugmentedModel:
        """s = (x, the prediction). Both get the noise up to the reading, and only x the rest."""
        A, B, factor = self._plant.A, self._plant.B, self._plant.noise_factor
        return AugmentedModel(
            A=np.block([[A, 0 * A], [A, 0 * A]]),
            B=np.vstack([B, B]),
            noise=math.sqrt(1 - self._share) * np.vstack([factor, factor]),
            kick=math.sqrt(self._share) * np.vstack([factor, 0 * factor]),
        )

    def readings(self) -> AugmentedModel:
        A, B = self._lead.model.held(self._lead.period - self._lead.seconds)
        factor = self._plant.noise_factor
        return AugmentedModel(np.hstack([A, 0 * A]), B, math.sqrt(1 - self._share) * factor, 0 * factor)

    def separation(self) -> Separation:
        """The prediction has the noise W − P + A P Aᵀ, and the error P."""
        A, W = self._plant.A, self._plant.noise
        unseen = self._share * W
        return Separation(W - unseen + A @ unseen @ A.T, unseen, W)


class EarlyEstimate:
    """Sensing that filters early outputs, then predicts to the deadline. The noise between readings is W too."""

    def __init__(self, plant: LinearPlant, estimate: KalmanEstimate, lead: Lead, target: Target) -> None:
        self._plant, self._estimate, self._lead = plant, estimate, lead
        self._ahead, driven = lead.model.held(lead.seconds)
        self._rest, self._rest_driven = lead.model.held(lead.period - lead.seconds)
        self._over_lead = Motion(target, self._ahead, driven)
        self._after_lead = Motion(target, self._rest, self._rest_driven)
        self._over_tick = Motion(target, plant.A, plant.B)

    def step(self, sent: State, ticks: int, applied: State, readings: State) -> tuple[State, State]:
        if ticks:
            sent = self._after_lead.carried(self._over_tick.repeated(sent, applied, ticks - 1), applied)
        state, _ = self._estimate.step(sent, 0, applied, readings)
        return state, self._over_lead.carried(state, applied)

    def augmented(self) -> AugmentedModel:
        """s = (x, ξ, the sample), where ξ is the true state at the reading, predicted, and x is ξ with the noise P."""
        plant, at_reading, n = self._plant, self._estimate.augmented(), self._plant.states
        ahead = np.kron([[1, 0], [1, 0], [0, 1]], self._ahead)
        taken = self._ahead @ self._estimate.taken @ self._rest
        A, unseen = plant.A, np.pad(covariance_factor(_unseen(plant.noise, self._lead)), ((0, 2 * n), (0, 0)))
        return AugmentedModel(
            A=np.block([[0 * A, A, 0 * A], [0 * A, A, 0 * A], [0 * A, taken, A - taken]]),
            B=np.vstack([plant.B] * 3),
            noise=ahead @ at_reading.noise,
            kick=np.hstack([ahead @ at_reading.kick, unseen]),
        )

    def readings(self) -> AugmentedModel:
        C, rest = self._estimate.C, self._rest
        return AugmentedModel(
            C @ np.hstack([0 * rest, rest, 0 * rest]),
            C @ self._rest_driven,
            C @ self._plant.noise_factor,
            np.hstack([self._estimate.misreading, 0 * C]),
        )

    def separation(self) -> Separation:
        noise, error, published = self._estimate.separation()
        ahead, unseen = self._ahead, _unseen(self._plant.noise, self._lead)
        return Separation(ahead @ noise @ ahead.T, ahead @ error @ ahead.T + unseen, published)


def _unseen(W: Array, lead: Lead) -> Array:
    """The covariance P of the noise that enters after the reading, for noise that is white in continuous time.

    Between two modes whose rates add up to μ a tick, P is W·(e^(μ·share) − 1)/(e^μ − 1). So a fast mode's noise is
    nearly all late. P is never under W·lead/period.
    """
    share, n = lead.seconds / lead.period, len(W)
    rates, modes = np.linalg.eig(lead.model.A * lead.period + np.diag(np.linspace(_PARTED, 2 * _PARTED, n)))
    both, inverse = rates[:, None] + rates, np.linalg.inv(modes)
    with np.errstate(all="ignore"):
        late = np.nan_to_num(np.expm1(both * share) / np.expm1(both), nan=share)
    more = covariance_factor((modes @ (inverse @ W @ inverse.T * late) @ modes.T).real - share * W)
    return np.asarray(share * W + more @ more)


def has_no_real_power(eigenvalue: complex) -> bool:
    """Whether an eigenvalue is zero or negative, so that its mode's path between ticks is unknown."""
    return bool(abs(eigenvalue) < _NEAR_ZERO or abs(np.angle(eigenvalue)) > np.pi - _NEAR_NEGATIVE)


def logarithm(plant: LinearPlant, period: float) -> ContinuousPlant | None:
    """The continuous-time model whose zero-order hold over a tick gives this A and B; None if there is none."""
    from scipy.linalg import expm, logm  # slow to load, and most nodes never need it

    if any(map(has_no_real_power, np.linalg.eigvals(plant.A))):
        return None
    n, m = plant.states, plant.inputs
    tick = np.block([[plant.A, plant.B], [np.zeros((m, n)), np.eye(m)]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the round trip is the judge
        log = logm(tick).real
        if not np.abs(expm(log) - tick).max() <= _ROUND_TRIP * np.abs(tick).max():
            return None
    return ContinuousPlant(log[:n, :n] / period, log[:n, n:] / period)
