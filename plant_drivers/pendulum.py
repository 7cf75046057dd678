"""The rotary pendulum's physics, written once for the twin, the estimator and the compiled simulator.

The state is (θ arm, α pendulum, θ', α') with α = 0 upright, and the input is volts.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from runtime.law import saturate
from runtime.model import ContinuousPlant
from runtime.rig import Rig

GRAVITY = 9.81
State: TypeAlias = tuple[float, float, float, float]


class Dynamics(NamedTuple):
    """The combinations of a rig's parameters that its motion depends on. l is half the pendulum."""

    arm_inertia: float  # Jr + Mp Lr²
    swing_inertia: float  # Mp l²
    pendulum_inertia: float  # Jp + Mp l²
    coupling: float  # Mp l Lr
    weight: float  # Mp g l
    torque_per_volt: float
    arm_drag: float  # viscous friction and back-EMF
    pendulum_drag: float


def dynamics_of(rig: Rig) -> Dynamics:
    mass, half = rig.pendulum_mass, rig.pendulum_length / 2
    torque_per_volt = rig.efficiency * rig.gear_ratio * rig.motor_constant / rig.resistance
    return Dynamics(
        arm_inertia=rig.arm_inertia + mass * rig.arm_length**2,
        swing_inertia=mass * half**2,
        pendulum_inertia=mass * half**2 * 4 / 3,
        coupling=mass * half * rig.arm_length,
        weight=mass * GRAVITY * half,
        torque_per_volt=torque_per_volt,
        arm_drag=rig.arm_damping + torque_per_volt * rig.gear_ratio * rig.motor_constant,
        pendulum_drag=rig.pendulum_damping,
    )


def accelerations(
    model: Dynamics, alpha: float, arm_speed: float, speed: float, volts: float
) -> tuple[float, float]:
    """θ'' and α''."""
    inertia, swing, pendulum, coupling, weight, per_volt, arm_drag, drag = model
    s, c = math.sin(alpha), math.cos(alpha)
    arm, cross, spin = inertia + swing * s * s, coupling * c, swing * s * c * arm_speed
    on_arm = per_volt * volts - arm_drag * arm_speed - (2 * spin + coupling * s * speed) * speed
    on_pendulum = spin * arm_speed + weight * s - drag * speed
    scale = 1 / (arm * pendulum - cross * cross)
    return (pendulum * on_arm + cross * on_pendulum) * scale, (cross * on_arm + arm * on_pendulum) * scale


def integrate(model: Dynamics, state: State, volts: float, dt: float) -> State:
    """One Runge-Kutta step of fourth order."""
    theta, alpha, w1, v1 = state
    half, sixth = dt / 2, dt / 6
    a1, b1 = accelerations(model, alpha, w1, v1, volts)
    w2, v2 = w1 + half * a1, v1 + half * b1
    a2, b2 = accelerations(model, alpha + half * v1, w2, v2, volts)
    w3, v3 = w1 + half * a2, v1 + half * b2
    a3, b3 = accelerations(model, alpha + half * v2, w3, v3, volts)
    w4, v4 = w1 + dt * a3, v1 + dt * b3
    a4, b4 = accelerations(model, alpha + dt * v3, w4, v4, volts)
    return (
        theta + sixth * (w1 + 2 * (w2 + w3) + w4),
        alpha + sixth * (v1 + 2 * (v2 + v3) + v4),
        w1 + sixth * (a1 + 2 * (a2 + a3) + a4),
        v1 + sixth * (b1 + 2 * (b2 + b3) + b4),
    )


def with_friction(model: Dynamics, state: State, volts: float, friction: float, dt: float) -> State:
    """One step with Coulomb friction at the arm, given in volts. It takes what stops the arm, up to its limit."""
    if friction > 0:
        _, alpha, arm_speed, speed = state
        stopping = volts_for(model, alpha, arm_speed, speed, -arm_speed / dt)
        volts -= saturate(volts - stopping, friction)
    return integrate(model, state, volts, dt)


def volts_for(
    model: Dynamics, alpha: float, arm_speed: float, speed: float, arm_acceleration: float
) -> float:
    """The inverse of `accelerations`: the volts that give the arm this θ''."""
    inertia, swing, pendulum, coupling, weight, per_volt, arm_drag, drag = model
    s, c = math.sin(alpha), math.cos(alpha)
    cross, spin = coupling * c, swing * s * c * arm_speed
    swings = (spin * arm_speed + weight * s - drag * speed + cross * arm_acceleration) / pendulum
    torque = (inertia + swing * s * s) * arm_acceleration - cross * swings
    return (torque + arm_drag * arm_speed + (2 * spin + coupling * s * speed) * speed) / per_volt


def wrap(angle: float) -> float:
    """The same angle in [−π, π)."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


def linearise(model: Dynamics) -> ContinuousPlant:
    """The motion near upright."""
    mass = np.array([[model.arm_inertia, -model.coupling], [-model.coupling, model.pendulum_inertia]])
    forces = np.array(
        [[0, 0, -model.arm_drag, 0, model.torque_per_volt], [0, model.weight, 0, -model.pendulum_drag, 0]]
    )
    both = np.vstack([np.eye(2, 5, k=2), np.linalg.solve(mass, forces)])
    return ContinuousPlant(both[:, :4], both[:, 4:])
