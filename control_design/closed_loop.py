"""Turns a loop's parts and its gains into a full-state problem, which `ExactModel` makes a jump system."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from control_design.believed_channel import BeliefChannel, followed
from control_design.missing_commands import with_gaps
from control_design.synthesis import MAX_MOMENTS
from runtime.model.arrays import Array
from runtime.model.loop import Loop, buffer_of
from runtime.model.plant import LinearPlant
from runtime.model.problem import Problem
from runtime.model.sensing.prediction import predicted_noise, settled_error

_MOST_MODES = 256  # their weights are a dense matrix

Obstacle = Literal["no chain", "acknowledgements", "stale readings"]


class ClosedProblem(NamedTuple):
    """A problem with gains that act on its whole state. The state begins with the plant's x, up to `error`."""

    problem: Problem
    schedule: Array  # [tick][mode][step × input][state, or all of z]
    error: Array  # a covariance, which adds to that of x


def side_by_side(loop: Loop, schedule: Array) -> ClosedProblem:
    """The closed loop with both the true x and the sample in its state, which suits any sensing."""
    problem, (A, B, noise, kick) = loop.problem, loop.sensing.augmented()
    n, more = problem.plant.states, len(A) - problem.plant.states
    whole = replace(
        problem,
        plant=LinearPlant(A, B, noise @ noise.T + kick @ kick.T),
        Q=np.pad(problem.Q, (0, more)),
        x0=np.tile(problem.x0, len(A) // n),
        outputs=None,
    )
    return ClosedProblem(whole, np.pad(schedule, [*[(0, 0)] * 3, (more, 0)]), np.zeros((n, n)))


def smallest(loop: Loop, schedule: Array, *, as_published: bool = False) -> ClosedProblem:
    """The closed loop with the sample alone as its state if the sensing allows, and otherwise `side_by_side`."""
    if (separation := loop.sensing.separation()) is None:
        return side_by_side(loop, schedule)
    plant = replace(
        loop.problem.plant, noise=separation.published_noise if as_published else separation.noise
    )
    return ClosedProblem(replace(loop.problem, plant=plant, outputs=None), schedule, separation.error)


def theta_matters(schedule: Array) -> bool:
    """Whether the gains differ by θ."""
    return bool((schedule != schedule[:, :1]).any())


def with_beliefs(closed: ClosedProblem, loop: Loop) -> ClosedProblem | None:
    """The closed loop with each gain picked by the θ that the controller believes. None if it takes too many modes."""
    problem, schedule, error = closed
    if loop.link.probabilities.tells_theta or not theta_matters(schedule):
        return closed
    if (channel := followed(loop.link.probabilities, loop.model, _most_modes(problem))) is None:
        return None
    return ClosedProblem(replace(problem, channel=channel), schedule[:, channel.believed], error)


def with_unmade_commands(closed: ClosedProblem, loop: Loop) -> ClosedProblem | None:
    """The closed loop in which a lost sample makes no command (see `skips_commands`). None for too many modes."""
    problem, schedule, error = closed
    link, size = problem.channel, problem.command_size
    if link.states * 2 ** (problem.delay + 1) > _most_modes(problem):
        return None
    thetas = link.theta if isinstance(link, BeliefChannel) else slice(None)
    channel = with_gaps(link, loop.link.probabilities.sample_of_a_drop[thetas], problem.delay)
    # In the queue, a gap stands as what a drop would apply after the command before it.
    gap = np.zeros_like(schedule[:, :1])
    gap[..., -size:] = buffer_of(problem).on_drop[:size, :size]
    return ClosedProblem(
        replace(problem, channel=channel), np.hstack([schedule, gap])[:, channel.believed], error
    )


def _most_modes(problem: Problem) -> int:
    return min(_MOST_MODES, MAX_MOMENTS // (problem.plant.states + problem.held_size) ** 2)


def with_lost_samples(closed: ClosedProblem, loop: Loop) -> ClosedProblem:
    """The long-run closed loop with the controller's prediction as its state. Its error must have finite variance."""
    problem, schedule, error = closed
    if (sensor := loop.link.probabilities.sensor) is None:
        return closed
    unseen = settled_error(problem.plant, sensor.probabilities.channel)
    plant = replace(problem.plant, noise=predicted_noise(problem.plant, unseen))
    return ClosedProblem(replace(problem, plant=plant), schedule, error + unseen)


def fits_the_paper(loop: Loop) -> bool:
    """Whether the burst model can stand for this loop. It has no delay, and no link that loses only samples."""
    sensor = loop.link.probabilities.sensor
    loses_samples = sensor and not (
        sensor.probabilities.is_modelled and (sensor.probabilities.channel.delivery == 1).all()
    )
    return not (loop.problem.delay or loses_samples)


def obstacle(loop: Loop) -> Obstacle | None:
    """Why no jump system describes this loop's lost samples; None if one does."""
    if (sensor := loop.link.probabilities.sensor) is None:
        return None
    if not sensor.probabilities.is_modelled:
        return "no chain"
    if (sensor.probabilities.channel.delivery == 1).all():
        return None
    if (loop.link.probabilities.ack[:, 0] < 1).any():
        return "acknowledgements"
    return "stale readings" if loop.sensing.separation() is None else None


def skips_commands(loop: Loop, schedule: Array) -> bool:
    """Whether the gains act on commands in flight that a lost sample can keep from being made."""
    in_flight = schedule[..., loop.problem.plant.states + loop.problem.command_size :]
    return bool(in_flight.any() and (loop.link.probabilities.sample < 1).any())
