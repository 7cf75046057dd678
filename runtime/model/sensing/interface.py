"""What every sensing gives: its step, for the actuator, and its matrices, for the maths and the simulator."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from runtime.model.arrays import Array

State = Sequence[float]


class AugmentedModel(NamedTuple):
    """The plant with its sensing. s is some vectors like x in a row: the true state first, and the sample last.

    Just before each deadline, s gains kick·ν. Then s⁺ = A s + B u + noise·ω. Both ν and ω are standard and white.
    """

    A: Array
    B: Array
    noise: Array
    kick: Array

    def with_readings(self, readings: "AugmentedModel", states: int) -> "AugmentedModel":
        """With y in s too, just before the sample. Nothing depends on it."""
        A, B, noise, kick = (
            np.insert(own, len(own) - states, more, axis=0) for own, more in zip(self, readings, strict=True)
        )
        return AugmentedModel(
            np.insert(A, [A.shape[1] - states] * len(readings.A), 0, axis=1), B, noise, kick
        )


class Separation(NamedTuple):
    """The sample obeys the plant's own equation, and is off by an error that is uncorrelated with it."""

    noise: Array  # the covariance that drives the sample
    error: Array  # the covariance of x − sample
    published_noise: Array  # the paper has no `lead`, so its figures go by the noise without one


class Sensing(Protocol):
    """From the driver's readings to the sample that the controller gets."""

    def step(self, sent: State, ticks: int, applied: State, readings: State) -> tuple[State, State]:
        """The state now, and the sample for the deadline. `sent` is the sample of so many ticks before."""

    def augmented(self) -> AugmentedModel:
        """The true state and the sample, side by side."""

    def readings(self) -> AugmentedModel:
        """More rows for those matrices, which give the driver's readings y."""

    def separation(self) -> Separation | None:
        """A short cut for the maths; None if the error depends on the control, and there is none."""
