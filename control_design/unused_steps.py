"""Gains for the steps of a plan that its model never uses."""

import numpy as np

from control_design.exact_model import tick_maps
from runtime.model.arrays import Array
from runtime.model.problem import Problem

_NEVER = 1e-100  # a step that is used less often than this has no weight that arithmetic can trust


def with_free_steps_planned(problem: Problem, schedule: Array, longest_burst: int | None) -> Array:
    """Fill in gains for the plan's steps that the model never uses, as a real link may still reach them.

    Such a step gets the first step's gain, on the state that the steps before it lead to.
    """
    if problem.packet_length == 1:
        return schedule
    channel, m, on_delivery = problem.channel, problem.plant.inputs, tick_maps(problem)[0][0]
    size, width, schedule = len(on_delivery), schedule.shape[-1], schedule.copy()
    predicted = np.eye(size, width)
    used = np.linalg.matrix_power(channel.transition, problem.delay) @ channel.delivery_matrix
    for step in range(1, problem.packet_length):
        command = schedule[:, :, (step - 1) * m : step * m]
        predicted = on_delivery[:, :size] @ predicted + on_delivery[:, size : size + m] @ command
        used = used @ channel.drop_matrix
        free = (used.sum(axis=1) < _NEVER) | (longest_burst is not None and step > longest_burst)
        schedule[:, free, step * m : (step + 1) * m] = (schedule[:, :, :m] @ predicted[:, :, :width])[:, free]
    return schedule
