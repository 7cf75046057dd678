"""A plant that is read `lead` early and cannot be predicted, so that its reading stands for the deadline's."""

import math

import numpy as np

from runtime.model.arrays import Array
from runtime.model.plant import LinearPlant
from runtime.model.sensing.early import has_no_real_power
from runtime.model.sensing.interface import AugmentedModel, State
from runtime.model.sensing.kalman import KalmanEstimate
from runtime.model.sensing.whole_state import WholeState


class Stale:
    """Sensing with no prediction across the lead: `inner` is given readings that are `age` of a tick old."""

    def __init__(self, plant: LinearPlant, inner: WholeState | KalmanEstimate, age: float) -> None:
        self._plant, self._inner, self._age = plant, inner, age

    def step(self, sent: State, ticks: int, applied: State, readings: State) -> tuple[State, State]:
        return self._inner.step(sent, ticks, applied, readings)

    def augmented(self) -> AugmentedModel:
        """s = (x, the sample). The sample is its own prediction, moved by `taken` toward the state at the reading."""
        plant, taken, n = self._plant, self._inner.taken, self._plant.states
        read, kept = taken @ _part_of_a_tick(plant, 1 - self._age), np.eye(n) - taken
        factor, misread = plant.noise_factor, self._inner.augmented().kick[-n:]
        return AugmentedModel(
            A=np.block([[plant.A, 0 * plant.A], [read[:, :n], kept @ plant.A]]),
            B=np.vstack([plant.B, read[:, n:] + kept @ plant.B]),
            noise=math.sqrt(1 - self._age) * np.vstack([factor, taken @ factor]),
            kick=np.block([[0 * misread, math.sqrt(self._age) * factor], [misread, 0 * factor]]),
        )

    def readings(self) -> AugmentedModel:
        plant, C, n = self._plant, self._inner.C, self._plant.states
        read, noise = C @ _part_of_a_tick(plant, 1 - self._age), C @ plant.noise_factor
        return AugmentedModel(
            np.pad(read[:, :n], ((0, 0), (0, n))),
            read[:, n:],
            math.sqrt(1 - self._age) * noise,
            np.hstack([self._inner.misreading, 0 * noise]),
        )

    def separation(self) -> None:
        return None


def _part_of_a_tick(plant: LinearPlant, share: float) -> Array:
    """[A B] over this share of a tick. A mode whose path is unknown has not moved yet, the stalest it can be."""
    from scipy.linalg import fractional_matrix_power, schur, solve_sylvester  # the nodes never need them

    n, m = plant.states, plant.inputs
    tick = np.block([[plant.A, plant.B], [np.zeros((m, n)), np.eye(m)]])
    form, basis, count = schur(tick, output="complex", sort=has_no_real_power)
    if count:
        unknown, known = slice(count), slice(count, None)
        coupling = solve_sylvester(form[unknown, unknown], -form[known, known], form[unknown, known])
        projector = basis[:, unknown] @ np.hstack([np.eye(count), coupling]) @ basis.conj().T
        tick = (tick - tick @ projector + projector).real
    return np.asarray(fractional_matrix_power(tick, share).real[:n])
