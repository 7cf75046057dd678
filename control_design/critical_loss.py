"""The highest rate of independent loss at which some gain is still stable."""

from dataclasses import replace

import numpy as np
from scipy.linalg import schur

from control_design import riccati
from control_design.exact_model import ExactModel, memoryless
from control_design.jump_system import JumpSystem
from control_design.scaling import balance
from control_design.structure import unreachable_mode
from runtime.model.plant import LinearPlant
from runtime.model.problem import Problem

MAX_SIZE = 20  # growing modes plus the buffer's entries; the search takes some hundred solves, each of its sixth power
_GROWS = 1 + 1e-7  # a mode that grows more slowly takes nothing off the figures that are given
_SMALLEST_STEP = 1e-7  # of the loss so far
_MOST_STEPS = 400  # a backstop; about 60 are usual


def critical_loss(problem: Problem) -> float | None:
    """The share of independent drops above which no gain is mean-square stable, at the problem's Φ, packets and delay.

    The loss is raised as far as the gains stand it, and the gains are improved there, until no step is left.
    So the figure errs low. None if no gains were found for a perfect link, or past MAX_SIZE.
    """
    problem = balance(problem).problem
    if unreachable_mode(problem.plant) is not None:
        return None
    growing = _growing_part(problem)
    if growing is None:
        return 1.0
    if growing.plant.states + growing.held_size > MAX_SIZE:
        return None

    def system(loss: float) -> JumpSystem:
        return ExactModel(memoryless(growing, 1 - loss)).system

    best, loss, step = riccati.solve(system(0)), 0.0, 0.5
    if best is None:
        return None
    for _ in range(_MOST_STEPS):
        if step < _SMALLEST_STEP * loss:
            break
        better = riccati.improved(system(loss + step), best.gains) if loss + step < 1 else None
        if better is None:
            step /= 2
        else:
            best, loss, step = better, loss + step, step * 1.5
    return loss


def _growing_part(problem: Problem) -> Problem | None:
    """The problem cut down to its growing modes, which the others do not drive. Weights do not affect stability."""
    plant = problem.plant
    form, basis, count = schur(plant.A.T, sort=lambda real, imaginary: np.hypot(real, imaginary) > _GROWS)
    if not count:
        return None
    B = basis[:, :count].T @ plant.B
    unit = np.eye(count)
    part = LinearPlant(form[:count, :count].T, B / np.linalg.norm(B, 2), unit)
    return replace(problem, plant=part, Q=unit, R=np.eye(plant.inputs), x0=np.zeros(count))
