"""Gains for the steps of a plan that its model never uses."""

import numpy as np

from runtime.model.arrays import Array
from runtime.model.problem import Problem

_NEVER = 1e-100  # a step that is used less often than this has no weight that arithmetic can trust


def with_free_steps_planned(problem: Problem, schedule: Array, longest_burst: int | None) -> Array:
    """A step that the model never uses costs nothing, but a real link may still reach it.

    Such a step gets the first step's gain, on the state that the steps before it lead to.
    """
    plant, channel, m = problem.plant, problem.channel, problem.plant.inputs
    schedule, predicted, used = schedule.copy(), np.eye(plant.states), channel.delivery_matrix
    for step in range(1, problem.packet_length):
        predicted = plant.A @ predicted + plant.B @ schedule[:, :, (step - 1) * m : step * m]
        used = used @ channel.drop_matrix
        free = (used.sum(axis=1) < _NEVER) | (longest_burst is not None and step > longest_burst)
        schedule[:, free, step * m : (step + 1) * m] = (schedule[:, :, :m] @ predicted)[:, free]
    return schedule
