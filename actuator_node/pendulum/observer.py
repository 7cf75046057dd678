"""The pendulum's state from its two encoders, at the rate of the local loop.

The model predicts and the encoders correct, with fixed gains that hold at any angle. What the model does not explain
is put down to a torque on the arm and, near upright, to an error in the pendulum's zero. The part of that torque
which lasts is cancelled at the motor, also during a drop.
"""

import math
from typing import NamedTuple

from plant_drivers.pendulum import State, accelerations, effective_volts, sine_cosine, with_friction
from runtime.model.arithmetic import saturate
from runtime.model.rig import Dynamics, dynamics_of
from runtime.scenario.scenario import Scenario, rig_of

_PREDICTION_STEP = 0.011  # seconds; a Runge-Kutta step this long is still far finer than an encoder
_CREEP = 0.08  # rad/s; slower than this, the encoder cannot tell which way the arm is going
_CREEP_VOLTS = 0.02  # smaller inputs get only a share of a compensation, so that it does not chatter
_FINE_COUNT = math.tau / 2048  # an encoder this fine can carry the full bandwidth
_TORQUE_BANDWIDTH = (
    0.2  # of the bandwidth; any faster, and each knock of loose gears is taken for a lasting torque
)
_NEAR_UPRIGHT = math.cos(0.15)
_ZERO_SECONDS = 1.5  # to learn the zero: quick enough for the hand-over, and slow beside the balancing
_STEADY_SECONDS = 2.0  # to learn a steady torque; friction turns round far more often
_MOST_STEADY_VOLTS = 0.3  # that are learnt, so that a hand on the arm is not pushed ever harder


class ObserverState(NamedTuple):
    """The observer's estimate: the pendulum's state, and the disturbances that it has learnt."""

    state: State
    extra_volts: float  # the torque on the arm that the model does not explain
    effective_volts: float  # what has come through the dead band and the lag
    zero_error: float  # rad that the pendulum's encoder reads too high
    steady_volts: float  # the lasting torque on the arm, beyond the model's; it is no part of `extra_volts`


class Observer(NamedTuple):
    """The observer's model and gains, as plain numbers that the simulator can compile."""

    model: Dynamics
    dt: float
    radians_per_count: tuple[float, float]
    arm_gains: tuple[float, float, float]  # from the arm's error to its angle, its speed and the extra volts
    pendulum_gains: tuple[float, float]
    friction: float  # volts
    compensation: float  # volts
    dead_band: float  # volts
    lag: float


def observer_for(scenario: Scenario, dt: float) -> Observer:
    """The observer with its error poles at the scenario's bandwidth, or lower for a coarse or noisy encoder."""
    rig, local = rig_of(scenario), scenario.settings.local
    model = dynamics_of(rig)
    arm_pole, pole = (
        math.exp(-local.observer_bandwidth * min(1.0, _FINE_COUNT / count) ** (1 / 3) * dt)
        for count in rig.resolution
    )
    per_volt, slow_pole = accelerations(model, 0.0, 0.0, 0.0, 1.0)[0], arm_pole**_TORQUE_BANDWIDTH
    gap, slow_gap = 1 - arm_pole, 1 - slow_pole
    to_angle, to_torque = 1 - arm_pole**2 * slow_pole, gap**2 * slow_gap
    to_speed = gap**2 + 2 * gap * slow_gap - 1.5 * to_torque
    friction = scenario.settings.plant.friction_volts
    return Observer(
        model=model,
        dt=dt,
        radians_per_count=rig.radians_per_count,
        arm_gains=(to_angle, to_speed / dt, to_torque / dt**2 / per_volt),
        pendulum_gains=(1 - pole**2, (1 - pole) ** 2 / dt),
        friction=friction,
        compensation=friction * local.friction_compensation,
        dead_band=rig.dead_band,
        lag=rig.lag,
    )


def angles(observer: Observer, arm_count: float, pendulum_count: float) -> tuple[float, float]:
    """The arm's and the pendulum's angles for these counts, unwrapped, so that no wrap ever reaches a speed."""
    arm, pendulum = observer.radians_per_count
    return arm_count * arm, pendulum_count * pendulum - math.pi


def corrected(observer: Observer, estimate: ObserverState, arm: float, pendulum: float) -> ObserverState:
    """The estimate, pulled toward the measured angles."""
    (theta, alpha, arm_speed, speed), extra_volts, felt, zero_error, steady_volts = estimate
    model, arm_gains, gains = observer.model, observer.arm_gains, observer.pendulum_gains
    arm_error, error = arm - theta, pendulum - zero_error - alpha
    arm_kick, kick = arm_gains[1] * arm_error, gains[1] * error
    if sine_cosine(alpha)[1] > _NEAR_UPRIGHT:
        # With a wrong zero the model expects a pull of gravity that never comes. The arm's share is no such sign.
        unexplained = model.pendulum_inertia * kick - model.coupling * arm_kick
        zero_error -= unexplained * (1 / (model.weight * _ZERO_SECONDS))
        learnt = saturate(steady_volts + extra_volts * (observer.dt / _STEADY_SECONDS), _MOST_STEADY_VOLTS)
        extra_volts, steady_volts = extra_volts - (learnt - steady_volts), learnt
    state = theta + arm_gains[0] * arm_error, alpha + gains[0] * error, arm_speed + arm_kick, speed + kick
    return ObserverState(state, extra_volts + arm_gains[2] * arm_error, felt, zero_error, steady_volts)


def predicted(observer: Observer, estimate: ObserverState, volts: float, seconds: float) -> ObserverState:
    """The estimate after these volts have stood for so long."""
    steps = prediction_steps(seconds)
    for _ in range(steps):
        estimate = stepped(observer, estimate, volts, seconds / steps)
    return estimate


def prediction_steps(seconds: float) -> int:
    """Into how many equal steps a prediction is cut."""
    return math.ceil(seconds / _PREDICTION_STEP)


def stepped(observer: Observer, estimate: ObserverState, volts: float, dt: float) -> ObserverState:
    """One step of a prediction."""
    state, extra_volts, felt, zero_error, steady_volts = estimate
    felt = effective_volts(felt, volts, observer.dead_band, observer.lag, dt)
    model, on_arm = observer.model, felt + extra_volts + steady_volts
    state = with_friction(model, state, on_arm, observer.friction, model.pivot_friction, dt)
    return ObserverState(state, extra_volts, felt, zero_error, steady_volts)


def motor_volts(observer: Observer, estimate: ObserverState, u: float, limit: float) -> float:
    """The volts to write: u, plus what cancels the steady torque, most of the arm's friction, and the dead band.

    Friction is met along the arm's motion, or along u while it stands.
    """
    motion = estimate.state[2] * (1 / _CREEP)
    direction = motion + u * (1 / _CREEP_VOLTS) * (1 - saturate(abs(motion), 1.0))
    steady_volts = observer.model.steady_volts + estimate.steady_volts
    wanted = u - steady_volts + observer.compensation * saturate(direction, 1.0)
    return saturate(wanted + observer.dead_band * saturate(wanted * (1 / _CREEP_VOLTS), 1.0), limit)
