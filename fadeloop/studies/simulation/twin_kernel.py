"""The twin with its flaws, its estimator and its friction compensation, compiled. A run ends at its fall.

Runs take the steps of a tick side by side, in vector lanes. A loop over lanes must hold no other loop and no call
into libm, or the compiler takes them one by one.
"""

import math
from typing import NamedTuple, cast

from numba.extending import register_jitable

from actuator_node.pendulum.observer import (
    Observer,
    ObserverState,
    angles,
    corrected,
    motor_volts,
    observer_for,
    prediction_steps,
    stepped,
)
from actuator_node.pendulum.swing_up import SETTLED_SECONDS, CatchRegulator, accelerating, is_unsettled
from fadeloop.studies.compiled import NUMBA_OPTIONS, kernel, stack
from fadeloop.studies.simulation.histogram import Histogram, count
from fadeloop.studies.simulation.linear_kernel import KernelLaw, Runs, Stretch
from plant_drivers.parameter_draw import ParameterDraw, ParameterRanges, parameter_ranges
from plant_drivers.pendulum import State, wrap
from plant_drivers.twin import Encoders, Twin, encoder_counts, encoders_of, moved, twin_of, with_draw
from runtime.model.arithmetic import clamp, dot, outside, quadratic
from runtime.model.arrays import Array
from runtime.model.buffer.phi import input_on_drop
from runtime.model.buffer.plan import plan_step
from runtime.scenario.scenario import Scenario

# Where things stand in a run's row of `Runs.state`. The true state takes the first four places.
ESTIMATE, _FELT, INPUT, JITTER = 4, 12, 13, 14
LOCAL, _CALM = 15, 16  # not zero while the local loop balances; and for how long it has been settled
PARAMETER_DRAW = 17
SAMPLE_ROW = PARAMETER_DRAW + len(ParameterDraw._fields)  # the sample is NaN once the run has fallen
COUNTS, _STEPS_LEFT, PLAN = SAMPLE_ROW + 4, SAMPLE_ROW + 6, SAMPLE_ROW + 7

# A block holds those rows up to the sample for some runs, a lane each, and then these.
_OUTSIDE = SAMPLE_ROW  # not zero once the run has fallen
_AHEAD = _OUTSIDE + 1  # a second estimate, which is predicted as far as the sample's time
_ESTIMATE_ROWS = _FELT - ESTIMATE
_READ = _AHEAD + _ESTIMATE_ROWS  # both encoders' counts at this step, and then those at the sample
_BLOCK_ROWS = _READ + 4
_LANES = 16  # a batch of the twin's runs
_BLOCK = _BLOCK_ROWS * _LANES


class TwinLoop(NamedTuple):
    """What the kernel needs of the scenario: the twin, its observer, and a tick's timing."""

    twin: Twin
    encoders: Encoders
    spread: ParameterRanges
    observer: Observer
    catch_gain: State
    steps_per_tick: int
    lead_steps: int
    settling: bool = False  # the local loop keeps each run until it has settled, and there the run waits


def twin_loop(scenario: Scenario) -> TwinLoop:
    """The loop of a scenario that has a rig."""
    observer = observer_for(scenario, scenario.step)
    return TwinLoop(
        twin_of(scenario),
        encoders_of(scenario),
        parameter_ranges(scenario),
        observer,
        cast(State, tuple(CatchRegulator(observer.model).gain)),
        scenario.steps_per_tick,
        round(scenario.lead / scenario.step),
    )


_inlined = register_jitable(forceinline=True, **NUMBA_OPTIONS)


@_inlined
def _state_in(block: Array, at: int) -> State:
    return block[at], block[at + _LANES], block[at + 2 * _LANES], block[at + 3 * _LANES]


@_inlined
def _put_state(block: Array, at: int, state: State) -> None:
    block[at], block[at + _LANES], block[at + 2 * _LANES], block[at + 3 * _LANES] = state


@_inlined
def _estimate_in(block: Array, at: int) -> ObserverState:
    return ObserverState(_state_in(block, at), *_state_in(block, at + 4 * _LANES))


@_inlined
def _put_estimate(block: Array, at: int, estimate: ObserverState) -> None:
    _put_state(block, at, estimate[0])
    _put_state(block, at + 4 * _LANES, (estimate[1], estimate[2], estimate[3], estimate[4]))


@_inlined
def _draw_in(block: Array, lane: int) -> ParameterDraw:
    """A lane's parameter draw, without the last entries, which matter only at the start."""
    at = PARAMETER_DRAW * _LANES + lane
    a, b, c, d = _state_in(block, at)
    e, f, g, h = _state_in(block, at + 4 * _LANES)
    return ParameterDraw(a, b, c, d, e, f, g, h, 0.0, 0.0, 0.0)


@kernel(count, nogil=True, **NUMBA_OPTIONS)
def twin_kernel(loop: TwinLoop, law: KernelLaw, runs: Runs, stretch: Stretch, histogram: Histogram) -> None:
    """Advance some runs of any twin through a stretch of ticks."""
    twin, encoders, spread, observer, catch_gain, steps, lead_steps, settling = loop
    limit, bounds, packet_length = law.input_range[0, 1], law.state_limits, law.schedule.shape[2]
    limits = bounds[0], bounds[1], bounds[2], bounds[3]
    ahead_seconds = (lead_steps - 1) * observer.dt + observer.lag
    block, volts = stack(_BLOCK), stack(_LANES)
    traces, noises = runs.cost.shape
    for first in range(0, traces * noises, _LANES):
        used = min(_LANES, traces * noises - first)
        for k in range(stretch.noise.shape[1]):
            tick, standing, local = stretch.first + k, False, False
            for lane in range(_LANES):
                trace, source = divmod(first + min(lane, used - 1), noises)  # spare lanes repeat the last
                saved = runs.state[trace, :, source]
                for i in range(SAMPLE_ROW):
                    block[i * _LANES + lane] = saved[i]
                fallen = runs.upright[trace, source] < tick or math.isnan(saved[SAMPLE_ROW])
                fallen |= settling and saved[_CALM] > SETTLED_SECONDS
                local |= saved[LOCAL] > 0
                block[_OUTSIDE * _LANES + lane] = 1.0 if fallen else 0.0
                standing |= not fallen
            for step in range(steps if stretch.senses and standing else 0):
                for lane in range(_LANES):
                    at = JITTER * _LANES + lane
                    arm, pendulum, block[at] = encoder_counts(
                        encoders, spread, _draw_in(block, lane), _state_in(block, lane), block[at]
                    )
                    block[_READ * _LANES + lane], block[(_READ + 1) * _LANES + lane] = arm, pendulum
                    arm_angle, angle = angles(observer, arm, pendulum)
                    estimate = _estimate_in(block, ESTIMATE * _LANES + lane)
                    estimate = corrected(observer, estimate, arm_angle, angle)
                    _put_estimate(block, ESTIMATE * _LANES + lane, estimate)
                    block[_OUTSIDE * _LANES + lane] += outside(estimate[0], limits, 4)
                    volts[lane] = motor_volts(observer, estimate, block[INPUT * _LANES + lane], limit)
                for lane in range(_LANES if local else 0):
                    estimate = _estimate_in(block, ESTIMATE * _LANES + lane)
                    push = dot(catch_gain, estimate[0], 4)
                    wanted = accelerating(observer.model, estimate[0], estimate[1], push)
                    volts[lane] = motor_volts(observer, estimate, wanted, limit)
                    calm = block[_CALM * _LANES + lane] + observer.dt
                    block[_CALM * _LANES + lane] = 0.0 if is_unsettled(estimate[0]) else calm
                if local and step == steps - lead_steps and not settling:  # the hand-over
                    local = False
                    for lane in range(_LANES):
                        block[LOCAL * _LANES + lane] = 0.0
                for lane in range(_LANES):
                    drawn_twin = with_draw(twin, spread, _draw_in(block, lane))
                    state, block[_FELT * _LANES + lane] = moved(
                        drawn_twin, _state_in(block, lane), block[_FELT * _LANES + lane], volts[lane]
                    )
                    _put_state(block, lane, state)
                # One loop makes both predictions, as a second copy of the physics would be slow to compile.
                start, seconds = ESTIMATE * _LANES, observer.dt
                for looks_ahead in range(2 if step == steps - lead_steps else 1):
                    if looks_ahead:
                        start, seconds = _AHEAD * _LANES, ahead_seconds
                        for i in range(_ESTIMATE_ROWS * _LANES):
                            block[start + i] = block[ESTIMATE * _LANES + i]
                        for i in range(2 * _LANES):
                            block[(_READ + 2) * _LANES + i] = block[_READ * _LANES + i]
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
                    for i in range(2):
                        saved[COUNTS + i] = block[(_READ + 2 + i) * _LANES + lane]
                    saved[SAMPLE_ROW + 1] = wrap(saved[SAMPLE_ROW + 1])
                if not stretch.acts:
                    runs.upright[trace, source] += settling
                    continue
                if math.cos(saved[1]) > 0:
                    for i in range(4):
                        saved[i] += stretch.noise[min(trace, len(stretch.noise) - 1), k, i, source]
                x, rest = saved[SAMPLE_ROW:], stretch.equilibria[k]
                error = x[0] - rest[0], x[1] - rest[1], x[2] - rest[2], x[3] - rest[3]
                if stretch.delivered[trace, k]:
                    gains = law.schedule[min(tick, len(law.schedule) - 1), stretch.theta_used[trace, k]]
                    for i in range(packet_length):
                        if len(stretch.commands):
                            saved[PLAN + i] = stretch.commands[trace, i]
                        else:
                            saved[PLAN + i] = rest[4] + dot(gains[i], error, 4)
                is_planned, due, saved[_STEPS_LEFT] = plan_step(
                    stretch.delivered[trace, k], int(saved[_STEPS_LEFT]), packet_length
                )
                wanted = saved[PLAN + due] if is_planned else input_on_drop(law.phi[0], saved[INPUT], rest[4])
                saved[INPUT] = clamp(wanted, -limit, limit)
                effort = saved[INPUT] - rest[4]
                runs.cost[trace, source] += quadratic(law.Q, error, 4) + law.R[0, 0] * effort * effort
                runs.upright[trace, source] += 1
                if histogram.stride and tick % histogram.stride == 0:
                    for i in range(4):
                        count(histogram, tick // histogram.stride, i, x[i])
