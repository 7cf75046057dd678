"""The sample is a steady Kalman filter's estimate from the outputs. No input and no drop can change its error."""

import operator

import numpy as np

from runtime.model.arithmetic import dot
from runtime.model.outputs import Outputs
from runtime.model.plant import LinearPlant, covariance_factor
from runtime.model.sensing.interface import AugmentedModel, Separation, State
from runtime.model.target import Motion, Target


class KalmanEstimate:
    """Sensing by a steady Kalman filter. Through ticks that a stall skipped, it runs on the model alone."""

    def __init__(self, plant: LinearPlant, outputs: Outputs, target: Target) -> None:
        self._plant, self._outputs, self._over_tick = plant, outputs, Motion(target, plant.A, plant.B)
        self.taken = outputs.gain @ outputs.C  # L C: how much of the state a reading brings into the sample
        self.C, self.misreading = outputs.C, covariance_factor(outputs.noise)
        self._C: list[list[float]] = outputs.C.tolist()
        self._gain: list[list[float]] = outputs.gain.tolist()

    def step(self, sent: State, ticks: int, applied: State, readings: State) -> tuple[State, State]:
        x = self._over_tick.repeated(sent, applied, ticks)
        surprise = list(map(operator.sub, readings, (dot(row, x, len(x)) for row in self._C)))
        estimate = [value + dot(row, surprise, len(row)) for value, row in zip(x, self._gain, strict=True)]
        return estimate, estimate

    def augmented(self) -> AugmentedModel:
        """s = (x, x̂), where x̂⁺ is the prediction A x̂ + B u, moved by L C toward x⁺."""
        plant, outputs = self._plant, self._outputs
        A, taken = plant.A, self.taken
        misread = outputs.gain @ self.misreading
        return AugmentedModel(
            A=np.block([[A, 0 * A], [taken @ A, A - taken @ A]]),
            B=np.vstack([plant.B, plant.B]),
            noise=np.vstack([plant.noise_factor, taken @ plant.noise_factor]),
            kick=np.vstack([0 * misread, misread]),
        )

    def readings(self) -> AugmentedModel:
        plant, C = self._plant, self.C
        return AugmentedModel(
            C @ np.hstack([plant.A, 0 * plant.A]), C @ plant.B, C @ plant.noise_factor, self.misreading
        )

    def separation(self) -> Separation:
        """The settled estimate has the noise P⁻ − P⁺, and the error P⁺."""
        plant, outputs = self._plant, self._outputs
        before = plant.A @ outputs.error @ plant.A.T + plant.noise
        noise = outputs.gain @ (outputs.C @ before @ outputs.C.T + outputs.noise) @ outputs.gain.T
        return Separation(noise, outputs.error, noise)
