"""What the controller remembers: its prediction of x across lost samples, and the commands that it has sent."""

import numpy as np
from numpy.typing import ArrayLike

from runtime.model.arrays import Array, Flags, spectral_radius
from runtime.model.channel import MarkovChannel
from runtime.model.held import HeldInputs
from runtime.model.plant import LinearPlant
from runtime.model.problem import Problem
from runtime.model.target import Target

_DOUBLINGS = 60  # of the longest burst that is counted
_SETTLED = 1e-13  # relative
_MOST_ENTRIES = 5_000_000  # 40 MB


class Prediction:
    """The controllers of some runs, a row each, in the plant's own coordinates. A live controller has one row.

    Each tick goes `correct`, `z` and `advance`, with `confirm` once its acknowledgement has come.
    """

    def __init__(self, problem: Problem, target: Target, input_range: Array, start: Array) -> None:
        """`start` is [run][x], and stands for the state until a sample arrives."""
        self._plant, self._inputs = problem.plant, HeldInputs(problem, input_range)
        self._drift = target.drift(problem.plant.A, problem.plant.B)
        self.x, self.age = np.array(start, float), np.zeros(len(start), np.int64)
        self._held = np.tile(self._inputs.at_zero(target.at(0).u), (len(start), 1))
        self._flight = [self._held] * problem.delay
        self.forget_commands(target.at(0).u)

    def correct(self, arrived: Flags, x: ArrayLike) -> None:
        """Take the samples of the runs whose sample has arrived."""
        self.x = np.where(arrived[:, None], x, self.x)
        self.age = np.where(arrived, 0, self.age + 1)

    def confirm(self, known: Flags, held: ArrayLike) -> None:
        """Take what these runs' actuators hold after the last tick, in place of the guess."""
        held, m = np.where(known[:, None], held, self._held), self._plant.inputs
        self.x = self.x + (held - self._held)[:, :m] @ self._plant.B.T
        self._held = held

    def forget_commands(self, rest: ArrayLike) -> None:
        """None is in flight any more."""
        last = self._held
        for place in range(len(self._flight)):
            self._flight[place] = last = self._inputs.after_drop(last, rest)

    @property
    def z(self) -> Array:
        """[run][x, what the actuator holds, and the commands in flight, oldest first]."""
        return np.concatenate([self.x, self._held, *self._flight], axis=1)

    def advance(self, commands: Array, chance: ArrayLike, rest: ArrayLike) -> None:
        """Send these commands, with NaN for none, and go on to the next tick.

        The command that is due counts by the `chance` of its delivery, until it is confirmed.
        """
        none = self._inputs.after_drop((self._flight or [self._held])[-1], rest)
        self._flight.append(np.where(np.isfinite(commands[:, :1]), self._inputs.within_range(commands), none))
        dropped = self._inputs.after_drop(self._held, rest)
        self._held = dropped + np.reshape(chance, (-1, 1)) * (self._flight.pop(0) - dropped)
        self.x = (
            self.x @ self._plant.A.T + self._held[:, : self._plant.inputs] @ self._plant.B.T + self._drift
        )


def predicted_noise(plant: LinearPlant, error: Array, later: Array) -> Array:
    """The prediction obeys the plant's equation with this noise, in a tick that takes its error to `later`."""
    return np.asarray(plant.noise + plant.A @ error @ plant.A.T - later)


def settled_error(plant: LinearPlant, samples: MarkovChannel) -> Array:
    """E[e eᵀ] in the long run, for e = x − x̂ and known inputs. It is finite only if ρ(P0)·ρ(A)² < 1.

    That is Σ_h P(no sample for over h ticks)·A^h W A^hᵀ, summed by doubling.
    """
    fade = max(spectral_radius(samples.drop_matrix), 1e-3)  # moved from P0 to A, so that neither overflows
    drops, A = samples.drop_matrix / fade, plant.A * fade**0.5
    total = (samples.stationary @ samples.drop_matrix)[:, None, None] * plant.noise
    for _ in range(_DOUBLINGS):
        if not (drops.any() and np.abs(A).max() > 1e-150):
            break
        total = total + np.tensordot(drops.T, A @ total @ A.T, axes=1)
        drops, A = drops @ drops, A @ A
    return np.asarray(total.sum(axis=0))


def errors_from_the_start(plant: LinearPlant, samples: MarkovChannel, ticks: int) -> list[Array]:
    """The same for ticks 0 to `ticks`, from a known x0. If the list is shorter, its last entry stands for the rest."""
    states, by_state = samples.initial @ samples.transition, np.zeros((samples.states, *plant.A.shape))
    errors = [by_state.sum(axis=0)]
    while len(errors) <= ticks:
        if len(errors) * plant.A.size > _MOST_ENTRIES:
            return [*errors, settled_error(plant, samples)]
        grown = plant.A @ by_state @ plant.A.T + states[:, None, None] * plant.noise
        before, by_state = by_state, np.tensordot(samples.drop_matrix.T, grown, axes=1)
        errors.append(by_state.sum(axis=0))
        states, moved = states @ samples.transition, states
        if not (np.abs(by_state - before).max() > _SETTLED * np.abs(before).max()) and np.allclose(
            states, moved
        ):
            break
    return errors
