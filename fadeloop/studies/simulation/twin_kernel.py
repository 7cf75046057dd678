"""The twin with its flaws, its estimator and its friction compensation, compiled. A run ends at its fall.

Runs take the steps of a tick side by side, in vector lanes. A loop over lanes must hold no other loop and no call
into libm, or the compiler takes them one by one.
"""

import functools
import math
from typing import NamedTuple, cast

import numba
from numba.extending import register_jitable

from actuator_node.pendulum.observer import (
    Estimate,
    Observer,
    angles,
    corrected,
    motor_volts,
    observer_for,
    prediction_steps,
    stepped,
)
from fadeloop.studies.compiled import NUMBA_OPTIONS, shared_digest, stack
from fadeloop.studies.simulation.histogram import Histogram, count
from fadeloop.studies.simulation.linear_kernel import Kernel, Law, Runs, Stretch
from plant_drivers.pendulum import State, wrap
from plant_drivers.twin import Twin, disturbed, encoder_counts, moved, twin_of
from runtime.model.arrays import Array
from runtime.model.law import dot, next_input, outside, quadratic
from runtime.scenario.scenario import Scenario

# Where things stand in a run's row of `Runs.state`. The true state takes the first four places.
_ESTIMATE, _FELT, _INPUT = 4, 11, 12
SAMPLE_ROW, _STEPS_LEFT, _PLAN = 13, 17, 18  # the sample is NaN once the run has fallen

# A block holds those rows up to the sample for some runs, a lane each, and then these.
_OUTSIDE = 13  # not zero once the run has fallen
_AHEAD = 14  # a second estimate, which is predicted as far as the sample's time
_ESTIMATE_ROWS = _FELT - _ESTIMATE
_BLOCK_ROWS = _AHEAD + _ESTIMATE_ROWS
_LANES = 16  # a batch of the twin's runs
_BLOCK = _BLOCK_ROWS * _LANES


class TwinLoop(NamedTuple):
    """What the kernel needs of the scenario: the twin, its observer, and a tick's timing."""

    twin: Twin
    observer: Observer
    steps_per_tick: int
    lead_steps: int


def twin_loop(scenario: Scenario) -> TwinLoop:
    """The loop of a scenario that has a rig."""
    lead_steps = round(scenario.lead / scenario.step)
    return TwinLoop(
        twin_of(scenario),
        observer_for(scenario, scenario.step),
        scenario.steps_per_tick,
        lead_steps,
    )


def first_state(loop: TwinLoop, x0: list[float], packet_length: int) -> list[float]:
    """A run's row at the hand-over."""
    counts = encoder_counts(disturbed((0.0, 0.0, 0.0, 0.0), x0), loop.observer.radians_per_count)
    return [*x0, *angles(loop.observer, *counts), *[0.0] * (_PLAN + packet_length - 6)]


_inlined = register_jitable(forceinline=True, **NUMBA_OPTIONS)


@_inlined
def _state_in(block: Array, at: int) -> State:
    return block[at], block[at + _LANES], block[at + 2 * _LANES], block[at + 3 * _LANES]


@_inlined
def _put_state(block: Array, at: int, state: State) -> None:
    block[at], block[at + _LANES], block[at + 2 * _LANES], block[at + 3 * _LANES] = state


@_inlined
def _estimate_in(block: Array, at: int) -> Estimate:
    return Estimate(
        _state_in(block, at), block[at + 4 * _LANES], block[at + 5 * _LANES], block[at + 6 * _LANES]
    )


@_inlined
def _put_estimate(block: Array, at: int, estimate: Estimate) -> None:
    state, block[at + 4 * _LANES], block[at + 5 * _LANES], block[at + 6 * _LANES] = estimate
    _put_state(block, at, state)


@functools.cache
def twin_kernel() -> Kernel:
    """The kernel for any twin, compiled at its first call and cached on disk."""
    digest = shared_digest(count)

    @numba.njit(cache=True, nogil=True, **NUMBA_OPTIONS)
    def advance(loop: TwinLoop, law: Law, runs: Runs, stretch: Stretch, histogram: Histogram) -> None:
        digest  # noqa: B018
        twin, observer, steps, lead_steps = loop
        limit, bounds, packet_length = law.input_range[0, 1], law.state_limits, law.schedule.shape[2]
        limits = bounds[0], bounds[1], bounds[2], bounds[3]
        ahead_seconds = (lead_steps - 1) * observer.dt + observer.lag
        block, volts = stack(_BLOCK), stack(_LANES)
        traces, noises = runs.cost.shape
        for first in range(0, traces * noises, _LANES):
            used = min(_LANES, traces * noises - first)
            for k in range(stretch.noise.shape[1]):
                tick, standing = stretch.first + k, False
                for lane in range(_LANES):
                    trace, source = divmod(first + min(lane, used - 1), noises)  # spare lanes repeat the last
                    saved = runs.state[trace, :, source]
                    for i in range(SAMPLE_ROW):
                        block[i * _LANES + lane] = saved[i]
                    fallen = runs.upright[trace, source] < tick or math.isnan(saved[SAMPLE_ROW])
                    block[_OUTSIDE * _LANES + lane] = 1.0 if fallen else 0.0
                    standing |= not fallen
                for step in range(steps if stretch.senses and standing else 0):
                    for lane in range(_LANES):
                        arm, pendulum = encoder_counts(_state_in(block, lane), observer.radians_per_count)
                        arm_angle, angle = angles(observer, arm, pendulum)
                        estimate = _estimate_in(block, _ESTIMATE * _LANES + lane)
                        estimate = corrected(observer, estimate, arm_angle, angle)
                        _put_estimate(block, _ESTIMATE * _LANES + lane, estimate)
                        block[_OUTSIDE * _LANES + lane] += outside(estimate[0], limits, 4)
                        volts[lane] = motor_volts(observer, estimate, block[_INPUT * _LANES + lane], limit)
                    for lane in range(_LANES):
                        state, block[_FELT * _LANES + lane] = moved(
                            twin, _state_in(block, lane), block[_FELT * _LANES + lane], volts[lane]
                        )
                        _put_state(block, lane, state)
                    # One loop makes both predictions, as a second copy of the physics would be slow to compile.
                    start, seconds = _ESTIMATE * _LANES, observer.dt
                    for looks_ahead in range(2 if step == steps - lead_steps else 1):
                        if looks_ahead:
                            start, seconds = _AHEAD * _LANES, ahead_seconds
                            for i in range(_ESTIMATE_ROWS * _LANES):
                                block[start + i] = block[_ESTIMATE * _LANES + i]
                        parts = prediction_steps(seconds)
                        for _ in range(parts):
                            for lane in range(_LANES):
                                estimate = _estimate_in(block, start + lane)
                                estimate = stepped(observer, estimate, volts[lane], seconds / parts)
                                _put_estimate(block, start + lane, estimate)
                for lane in range(used):
                    trace, source = divmod(first + lane, noises)
                    saved = runs.state[trace, :, source]
                    if block[_OUTSIDE * _LANES + lane] or tick >= runs.silent_at[trace]:
                        saved[SAMPLE_ROW] = math.nan
                        continue
                    if stretch.senses:
                        for i in range(SAMPLE_ROW):
                            saved[i] = block[i * _LANES + lane]
                        for i in range(4):
                            saved[SAMPLE_ROW + i] = block[(_AHEAD + i) * _LANES + lane]
                        saved[SAMPLE_ROW + 1] = wrap(saved[SAMPLE_ROW + 1])
                    if not stretch.acts:
                        continue
                    if math.cos(saved[1]) > 0:
                        for i in range(4):
                            saved[i] += stretch.noise[min(trace, len(stretch.noise) - 1), k, i, source]
                    x, rest = saved[SAMPLE_ROW:], stretch.equilibria[k]
                    error = x[0] - rest[0], x[1] - rest[1], x[2] - rest[2], x[3] - rest[3]
                    if stretch.delivered[trace, k]:
                        gains = law.schedule[min(tick, len(law.schedule) - 1), stretch.theta_used[trace, k]]
                        saved[_STEPS_LEFT] = packet_length
                        for i in range(packet_length):
                            if len(stretch.commands):
                                saved[_PLAN + i] = stretch.commands[trace, i]
                            else:
                                saved[_PLAN + i] = rest[4] + dot(gains[i], error, 4)
                    left = int(saved[_STEPS_LEFT])
                    planned, saved[_STEPS_LEFT] = (
                        saved[_PLAN + packet_length - max(left, 1)],
                        max(left - 1, 0),
                    )
                    saved[_INPUT] = next_input(
                        left > 0, planned, law.phi[0], saved[_INPUT], rest[4], -limit, limit
                    )
                    effort = saved[_INPUT] - rest[4]
                    runs.cost[trace, source] += quadratic(law.Q, error, 4) + law.R[0, 0] * effort * effort
                    runs.upright[trace, source] += 1
                    if histogram.stride and tick % histogram.stride == 0:
                        for i in range(4):
                            count(histogram, tick // histogram.stride, i, x[i])

    return cast(Kernel, advance)
