"""The expected cost of one run from x0, under given gains, whether or not they are stable."""

from dataclasses import replace

import numpy as np

from control_design.closed_loop import ClosedProblem
from control_design.exact_model import ExactModel
from control_design.jump_system import under_gains
from runtime.model.arrays import Array
from runtime.model.channel import MarkovChannel
from runtime.model.loop import Loop, buffer_of
from runtime.model.plant import LinearPlant

_EVERY_SAMPLE = MarkovChannel(np.ones((1, 1)), np.ones(1), np.ones(1))


def total_cost(
    closed: ClosedProblem,
    loop: Loop,
    ticks: int,
    *,
    terminal: bool,
    held: Array | None = None,
    kick: Array | None = None,
) -> float:
    """A run's expected cost: Σ_{k<T} (xᵀQx + uᵀRu), plus x_TᵀQx_T if `terminal`. `closed.error` is left out.

    `held` is the input before tick 0, and `kick` a factor of the state's covariance at tick 0. The values go by the
    state of the samples' own link, and then by the mode.
    """
    samples, n = _EVERY_SAMPLE, loop.problem.plant.states
    if (sensor := loop.link.probabilities.sensor) is not None:
        closed, samples = _with_prediction(closed, loop.problem.plant), sensor.probabilities.channel
    (problem, schedule, _), model = closed, ExactModel(closed.problem)
    system, channel, size = model.system, problem.channel, problem.plant.states
    arrival = np.eye(system.size)
    if sensor is not None:
        arrival[size - n : size] = arrival[size - 2 * n : size - n]  # the sample takes the prediction's place
    values = np.tile(
        np.pad(problem.Q, (0, problem.held_size)) * terminal, (samples.states, channel.states, 1, 1)
    )
    from_noise = np.zeros((samples.states, channel.states))
    for tick in reversed(range(ticks)):
        from_noise = (
            samples.transition @ (from_noise + np.tensordot(values, model.noise)) @ channel.transition.T
        )
        gains = model.on_z(schedule[min(tick, len(schedule) - 1)])
        values = np.array([under_gains(system.action_cost(each), gains) for each in values])
        if sensor is not None:
            arrived = np.tensordot(samples.delivery_matrix, arrival.T @ values @ arrival, axes=1)
            values = arrived + np.tensordot(samples.drop_matrix, values, axes=1)
    start = np.append(
        problem.x0, np.zeros(problem.held_size) if held is None else buffer_of(problem).holding(held)
    )
    moment = np.outer(start, start)
    if kick is not None:
        moment[: len(kick), : len(kick)] += kick @ kick.T
    return float(samples.initial @ (np.tensordot(values, moment) + from_noise) @ channel.initial)


def _with_prediction(closed: ClosedProblem, plant: LinearPlant) -> ClosedProblem:
    """Extend the state, which ends with the sample, by the controller's prediction of it. The gains act on that."""
    (problem, schedule, error), n = closed, plant.states
    A = np.pad(problem.plant.A, (0, n))
    A[-n:, -n:] = plant.A
    whole = LinearPlant(A, np.vstack([problem.plant.B, plant.B]), np.pad(problem.plant.noise, (0, n)))
    problem = replace(
        problem, plant=whole, Q=np.pad(problem.Q, (0, n)), x0=np.append(problem.x0, problem.x0[-n:])
    )
    return ClosedProblem(problem, np.pad(schedule, [*[(0, 0)] * 3, (n, 0)]), error)
