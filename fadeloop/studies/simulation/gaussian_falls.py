"""The chance that a linear loop falls on a given channel path, however small it is.

Given the path, the state is Gaussian, so a fall is a union of half-spaces in the noise: one for each tick, state
and sign. One of them is drawn by its probability, the noise is drawn inside it, and the sum of their probabilities
is divided by how many of them that noise is in.
This is unbiased (Owen, Maximov and Chertkov's "at least one rare event").

A saturating input is one more half-space. Until it is reached the loop is linear, and after it the outcome is unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from control_design.closed_loop import side_by_side
from control_design.exact_model import tick_maps
from fadeloop.studies.compiled import kernel
from fadeloop.studies.simulation.engine import Simulator
from runtime.model.arrays import Array, ChannelStates, Flags, Integers
from runtime.model.loop import buffer_of

_UNDERFLOW = 37.0  # standard deviations; beyond them a probability is 0 in floating point
_COMMON = 4.0  # with more crossings expected than this, a plain draw of the noise is as good


class LinearLoop(NamedTuple):
    """The closed loop z⁺ = maps[tick][θ] z + noise, on z = (s, U) from the equilibrium. Drops' maps come last.

    The noise comes before each tick's check: a kick at tick 0, and later a step's noise with the next kick.
    """

    maps: Array
    factors: Array  # [at tick 0, and later]; each takes standard noise to z
    covariances: Array
    start: Array
    watched: (
        Integers  # entries of z with a limit; the inputs first, as they act before the state that follows
    )
    bounds: Array  # [watched][high, and minus low]
    states: int


def linear_loop(simulator: Simulator, ticks: int) -> LinearLoop:
    """The closed loop of a linear plant with a steady target, as long as no input saturates."""
    scenario, loop, (_, _, noise, kick) = (
        simulator.scenario,
        simulator.loop,
        simulator.loop.sensing.augmented(),
    )
    problem, schedule, _ = side_by_side(loop, simulator.schedule[:ticks])
    (on_delivery, on_drop), size, held = (
        tick_maps(problem)[0],
        len(noise),
        buffer_of(problem).holding(loop.held),
    )
    d, n, rest = size + len(held), loop.problem.plant.states, scenario.target.at(0)
    gains = np.pad(schedule, [*[(0, 0)] * 3, (0, d - schedule.shape[-1])])
    factors = np.pad(
        [np.hstack([0 * noise, kick]), np.hstack([noise, kick])], ((0, 0), (0, len(held)), (0, 0))
    )
    bounds = np.full((d, 2), np.inf)
    bounds[:n] = scenario.state_limits[:, None] - np.outer(rest.x, [1, -1])
    bounds[size : size + len(rest.u)] = (scenario.input_range[:, ::-1] - np.array(rest.u)[:, None]) * [1, -1]
    if simulator.timing.overlaps:  # the controller cuts a command to the range as it joins the queue
        bounds[-problem.command_size :] = np.resize(
            bounds[size : size + len(rest.u)], (problem.command_size, 2)
        )
    watched = np.flatnonzero(np.isfinite(bounds).any(axis=1))[::-1].copy()
    return LinearLoop(
        maps=np.concatenate([each[:, :d] + each[:, d:] @ gains for each in (on_delivery, on_drop)], axis=1),
        factors=factors,
        covariances=factors @ factors.swapaxes(1, 2),
        start=np.append(problem.x0, held),
        watched=watched,
        bounds=bounds[watched],
        states=n,
    )


def tick_work(simulator: Simulator) -> float:
    """Roughly the nanoseconds that one tick of one path takes, with its drawing and weighing."""
    return (
        200.0 + 2.0 * (len(simulator.loop.sensing.augmented().A) + simulator.scenario.problem.held_size) ** 3
    )


@kernel(nogil=True)
def estimate_falls(
    loop: LinearLoop,
    theta: ChannelStates,
    delivered: Flags,
    ends: Integers,
    tick_weights: Array,
    draw: np.random.Generator,
) -> tuple[Array, Integers, Flags, Array]:
    """For each path, up to its end: an unbiased estimate of the chance that a limit is crossed; the tick of the
    first crossing; whether that was an input's; and an upper bound on the chance, weighted by `tick_weights`.

    `stands_for[tick]` is how much a crossing then matters. It steers the draw, and biases nothing.
    """
    paths, ticks = delivered.shape
    chance, first = np.zeros(paths), np.zeros(paths, np.int64)
    saturated, ceiling = np.zeros(paths, np.bool_), np.zeros(paths)
    steps, noise = np.empty((ticks, 2), np.int64), np.empty((ticks, loop.factors.shape[2]))
    for path in range(paths):
        end = ends[path]
        for k in range(end):
            steps[k, 0] = min(k, len(loop.maps) - 1)
            steps[k, 1] = theta[path, k] + (0 if delivered[path, k] else loop.maps.shape[1] // 2)
        total, tick, row, margin, sign = _pick_half_space(loop, steps[:end], tick_weights, draw)
        if total == 0:
            continue
        for k in range(1, end + 1):  # the noise that leads to tick k
            for i in range(noise.shape[1]):
                noise[k % end, i] = draw.standard_normal()
        # A path that ends early falls anyway, and what is left for that cause must not come out negative.
        conditioned = total < (_COMMON * tick_weights[-1] if end == ticks else 1.0)
        if conditioned:
            _condition(loop, steps[:tick], loop.watched[row], sign * _normal_beyond(margin, draw), noise)
        crossings, first[path], entry = _crossings(loop, steps[:end], tick_weights, noise)
        if conditioned and not crossings:  # only rounding can do this
            crossings, first[path], entry = tick_weights[tick], tick, loop.watched[row]
        chance[path] = total / crossings if conditioned else crossings > 0
        saturated[path], ceiling[path] = entry >= loop.states, min(total, tick_weights[-1])
    return chance, first, saturated, ceiling


@kernel(nogil=True)
def _pick_half_space(
    loop: LinearLoop, steps: Integers, tick_weights: Array, draw: np.random.Generator
) -> tuple[float, int, int, float, float]:
    """The weighted sum of the half-spaces' probabilities, and one drawn: its tick, row, margin in deviations, sign."""
    size = len(loop.start)
    mean, moved = loop.start.copy(), np.empty(size)
    covariance, half = loop.covariances[0].copy(), np.empty((size, size))
    total, replace_at, picked = 0.0, 0.0, (0, 0, 0.0, 1.0)
    for k in range(len(steps)):
        for row, entry in enumerate(loop.watched):
            deviation = math.sqrt(max(covariance[entry, entry], 0.0))
            if not deviation + abs(mean[entry]) < np.inf:
                return np.inf, 0, 0, 0.0, 1.0
            for side, sign in enumerate((1.0, -1.0)):
                room = loop.bounds[row, side] - sign * mean[entry]
                if (k or entry < loop.states) and room < _UNDERFLOW * deviation:
                    margin = room / deviation if deviation > 0 else -np.inf
                    total += tick_weights[k] * math.erfc(margin / math.sqrt(2)) / 2
                    if total > replace_at:  # a reservoir of one, which needs a draw only when it changes
                        picked, replace_at = (k, row, margin, sign), total / (1 - draw.random())
        step = loop.maps[steps[k, 0], steps[k, 1]]
        _multiply(step, mean, moved)
        mean, moved = moved, mean
        for i in range(size):
            _multiply(covariance, step[i], half[i])
        for i in range(size):
            for j in range(i + 1):
                value = loop.covariances[1, i, j]
                for inner in range(size):
                    value += half[i, inner] * step[j, inner]
                covariance[i, j] = covariance[j, i] = value
    return (total, *picked)


@kernel(nogil=True)
def _condition(loop: LinearLoop, steps: Integers, entry: int, deviations: float, noise: Array) -> None:
    """Change the noise as little as can be, so that `entry` is this many deviations from its mean after `steps`."""
    size = len(loop.start)
    effect, adjoint, earlier = np.empty(noise.shape), np.zeros(size), np.empty(size)
    adjoint[entry], variance, reached = 1, 0.0, 0.0
    for k in range(len(steps), -1, -1):
        _multiply(loop.factors[min(k, 1)].T, adjoint, effect[k])
        if k:
            _multiply(loop.maps[steps[k - 1, 0], steps[k - 1, 1]].T, adjoint, earlier)
            adjoint, earlier = earlier, adjoint
        for i in range(noise.shape[1]):
            variance, reached = variance + effect[k, i] ** 2, reached + effect[k, i] * noise[k, i]
    shift = (deviations * math.sqrt(variance) - reached) / variance if variance > 0 else 0.0
    for k in range(len(steps) + 1):
        for i in range(noise.shape[1]):
            noise[k, i] += shift * effect[k, i]


@kernel(nogil=True)
def _crossings(
    loop: LinearLoop, steps: Integers, tick_weights: Array, noise: Array
) -> tuple[float, int, int]:
    """The weighted count of limits crossed on this noise, and the tick and the entry of the first."""
    z, moved = np.empty(len(loop.start)), loop.start.copy()
    count, first, first_entry = 0.0, 0, 0
    for k in range(len(steps)):
        _multiply(loop.factors[min(k, 1)], noise[k], z)
        for i in range(len(z)):
            z[i] += moved[i]
        for row, entry in enumerate(loop.watched):
            # No input has been applied before tick 0.
            if (k or entry < loop.states) and not -loop.bounds[row, 1] <= z[entry] <= loop.bounds[row, 0]:
                if not count:
                    first, first_entry = k, entry
                count += tick_weights[k]
        _multiply(loop.maps[steps[k, 0], steps[k, 1]], z, moved)
    return count, first, first_entry


@kernel(nogil=True)
def _normal_beyond(margin: float, draw: np.random.Generator) -> float:
    """A standard normal, given that it is above `margin`. Far out, Marsaglia's tail method."""
    while True:
        if margin < 1:
            value = draw.standard_normal()
            accepted = value > margin
        else:
            value = math.sqrt(margin * margin + 2 * draw.standard_exponential())
            accepted = value * draw.random() < margin
        if accepted:
            return value


@kernel(nogil=True, forceinline=True)
def _multiply(matrix: Array, vector: Array, into: Array) -> None:
    for i in range(len(into)):
        value = 0.0
        for j in range(len(vector)):
            value += matrix[i, j] * vector[j]
        into[i] = value
