"""The share of the held-out motion that a model predicts: 1 − ‖error‖/‖motion‖."""

import itertools
import math

import numpy as np

from fadeloop.studies.identification.holdout import Part
from fadeloop.studies.identification.replay import ANGLES, TIME
from runtime.model.arrays import Array

_SPAN = 0.1  # the arm is judged by how far it turns in this time, so that slow drift does not dominate


def shares(
    part: Part, errors: Array, coasting_errors: Array
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The shares predicted, as (arm, pendulum): first with the arm judged by its turns, then by its plain angle.

    Where the pendulum hangs, the motion is that about the mean. Where it is raised, the twin is pulled to the
    measurements, and any model would follow most of that. So there the motion is only what a model with no
    forces, pulled as hard, fails to follow.
    """
    angles = part.runs.rows[:, ANGLES].copy()
    angles[:, 1] -= math.tau * np.round(angles[:, 1] / math.tau)
    raised = part.counted & part.raised
    found = []
    for error, seen, place in zip(_hanging(part, errors), _hanging(part, angles), (0, 0, 1), strict=True):
        missed = np.concatenate([error, errors[raised, place]])
        motion = np.concatenate([seen - seen.mean() if len(seen) else seen, coasting_errors[raised, place]])
        found.append(float(1 - np.linalg.norm(missed) / max(float(np.linalg.norm(motion)), 1e-9)))
    turn, arm, pendulum = found
    return (turn, pendulum), (arm, pendulum)


def _hanging(part: Part, angles: Array) -> list[Array]:
    """In the counted rows where the pendulum hangs: the arm's turns, its angles, and the pendulum's."""
    free, turns = part.counted & ~part.raised, [np.empty(0)]
    for first, end in itertools.pairwise(np.union1d(part.runs.edges, np.flatnonzero(np.diff(free)) + 1)):
        if free[first]:
            time, arm = part.runs.rows[first:end, TIME], angles[first:end, 0]
            turns.append((arm - np.interp(time - _SPAN, time, arm))[time >= time[0] + _SPAN])
    return [np.concatenate(turns), angles[free, 0], angles[free, 1]]
