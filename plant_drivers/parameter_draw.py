"""A rig's parameters that vary between uses, so that no measurement settles them. Each run of a twin draws them."""

from typing import NamedTuple

from runtime.model.rig import GRAVITY, dynamics_of
from runtime.scenario.scenario import Scenario, rig_of


class ParameterDraw(NamedTuple):
    """One run's random deviations from the model. Each is drawn uniformly from −1 to 1, as a share of its range."""

    zero: float
    tilt_sideways: float  # across the centred arm
    tilt_outward: float  # along it
    cable_rest: float
    friction: float
    pivot_friction: float
    dead_band: float
    lag: float
    jitter: float  # seeds the encoders' noise
    caught_arm: float  # where the swing-up is caught, for a simulation that begins there
    caught_pendulum: float


class ParameterRanges(NamedTuple):
    """The ranges of `[plant.variation]`, as plain numbers that the simulator can compile."""

    zero: float
    tilt: float
    tilt_volts: float  # the torque of that tilt on the arm, through the pendulum's weight at its end
    cable_rest: float
    friction: float
    dead_band: float
    lag: float


def parameter_ranges(scenario: Scenario) -> ParameterRanges:
    """The ranges of variation for a scenario that has a rig."""
    plant = scenario.settings.plant
    rig, ranges = rig_of(scenario).changed(plant.true), plant.variation
    torque = rig.pendulum_mass * GRAVITY * rig.arm_length * ranges.tilt
    return ParameterRanges(tilt_volts=torque / dynamics_of(rig).torque_per_volt, **ranges.model_dump())
