"""Simulated runs of a twin begin as live ones do: with their own parameter draw, at the hand-over after a swing-up."""

import math

import numpy as np

from actuator_node.pendulum.homing import natural_frequency
from actuator_node.pendulum.observer import angles
from fadeloop.studies.simulation.histogram import NO_HISTOGRAM
from fadeloop.studies.simulation.linear_kernel import KernelLaw, Runs, Stretch
from fadeloop.studies.simulation.twin_kernel import (
    ESTIMATE,
    JITTER,
    LOCAL,
    PARAMETER_DRAW,
    SAMPLE_ROW,
    TwinLoop,
    twin_kernel,
)
from plant_drivers.parameter_draw import ParameterDraw
from plant_drivers.twin import encoder_counts, first_jitter
from runtime.model.arrays import Array
from runtime.scenario.scenario import Scenario, rig_of

_CAUGHT_ARM, _CAUGHT_PENDULUM = 0.5, 0.15  # rad, at most, as a swing-up comes to the top
_LONGEST_SETTLING = 10.0  # seconds; a run that has not settled by then is handed over as it is


def start_twins(scenario: Scenario, loop: TwinLoop, law: KernelLaw, runs: Runs, draws: Array) -> None:
    """Set each run's first state. `plant.x0` is where an upright start begins, and is added to a hand-over."""
    runs.state[:, PARAMETER_DRAW:SAMPLE_ROW] = draws
    upright, x0 = scenario.settings.plant.start == "upright", scenario.start
    omega = natural_frequency(rig_of(scenario))
    for trace, lane in np.ndindex(runs.cost.shape):
        row, drawn = runs.state[trace, :, lane], ParameterDraw(*draws[trace, :, lane].tolist())
        row[JITTER] = jitter = first_jitter(drawn)
        tilt = _CAUGHT_PENDULUM * drawn.caught_pendulum
        row[:4] = state = tuple(x0) if upright else (_CAUGHT_ARM * drawn.caught_arm, tilt, 0.0, -omega * tilt)
        arm, pendulum, _ = encoder_counts(loop.encoders, loop.spread, drawn, state, jitter)
        row[ESTIMATE : ESTIMATE + 4] = (
            *angles(loop.observer, arm, pendulum),
            0.0,
            0.0 if upright else state[3],
        )
    if not upright:
        _settle(scenario, loop, law, runs)
        runs.state[:, : ESTIMATE + 4] += np.tile(x0, 2)[:, None]


def _settle(scenario: Scenario, loop: TwinLoop, law: KernelLaw, runs: Runs) -> None:
    """Run the local loop until it has caught each pendulum, and has begun to learn its flaws."""
    ticks, nothing = math.ceil(_LONGEST_SETTLING / scenario.period), np.zeros((0, 0))
    no_link = Stretch(
        0,
        nothing.astype(np.int8),
        nothing.astype(bool),
        np.zeros((0, ticks, 0, 0)),
        nothing,
        True,
        False,
        nothing,
    )
    runs.state[:, LOCAL] = 1.0
    unlimited = law._replace(state_limits=np.full(4, np.inf))
    twin_kernel(loop._replace(settling=True), unlimited, runs, no_link, NO_HISTOGRAM)
    runs.state[:, SAMPLE_ROW] = runs.upright[:] = 0.0
