"""The paper's sensing: the sample is the state at the deadline."""

import numpy as np

from runtime.model.plant import LinearPlant
from runtime.model.sensing.interface import AugmentedModel, Separation, State


class WholeState:
    """Sensing whose sample is the exact state. Only a plant that steps once a tick can be read so."""

    def __init__(self, plant: LinearPlant) -> None:
        self._plant, self.taken = plant, np.eye(plant.states)  # of a reading, into the sample
        self.C, self.misreading = self.taken, np.zeros((plant.states, 0))

    def step(self, sent: State, ticks: int, applied: State, readings: State) -> tuple[State, State]:
        return readings, readings

    def augmented(self) -> AugmentedModel:
        plant = self._plant
        return AugmentedModel(plant.A, plant.B, plant.noise_factor, np.zeros((plant.states, 0)))

    def readings(self) -> AugmentedModel:
        return self.augmented()

    def separation(self) -> Separation:
        return Separation(self._plant.noise, np.zeros_like(self._plant.noise), self._plant.noise)
