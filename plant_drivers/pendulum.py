"""The rotary pendulum's physics, written once for the twin, the estimator and the compiled simulator.

The state is (θ arm, α pendulum, θ', α') with α = 0 upright, and the input is volts.
A step multiplies by the reciprocal of a constant, which the compiler works out once; dividing is far slower.
"""

import math
from typing import TypeAlias

from runtime.model.arithmetic import saturate
from runtime.model.rig import Dynamics

State: TypeAlias = tuple[float, float, float, float]

_WHOLE = 1.5 * 2.0**52  # floats this large have no fraction, so adding it and taking it away rounds


def sine_cosine(angle: float) -> tuple[float, float]:
    """sin and cos to within rounding, by arithmetic alone: that vectorises, and gives Python the same bits."""
    half_turns = angle * (1 / math.pi) + _WHOLE - _WHOLE
    sign = 1.0 if half_turns * 0.5 + _WHOLE - _WHOLE == half_turns * 0.5 else -1.0
    x = angle - half_turns * math.pi
    z = x * x
    zz = z * z
    # (sin x / x − 1) / z and (cos x − 1) / z, interpolated at Chebyshev's nodes for |x| ≤ π/2.
    # Terms go in pairs, so that fewer operations wait on each other.
    s = -2.505197292154555e-08 + z * 1.6050972244135636e-10 - zz * 7.40805488954261e-13
    s = -0.00019841269836469024 + z * 2.7557318055685783e-06 + zz * s
    s = -0.1666666666666665 + z * 0.008333333333325933 + zz * s
    c = -1.1464689885720029e-11 + z * 4.6276759850181716e-14
    c = -2.755731776732053e-07 + z * 2.0876630867422994e-09 + zz * c
    c = -0.0013888888888860709 + z * 2.4801587292446213e-05 + zz * c
    c = -0.5 + z * 0.04166666666666634 + zz * c
    return sign * (x + x * z * s), sign * (1 + z * c)


def accelerations(
    model: Dynamics, alpha: float, arm_speed: float, speed: float, volts: float
) -> tuple[float, float]:
    """The angular accelerations θ'' and α'' of the arm and the pendulum."""
    inertia, swing, pendulum, coupling, weight, per_volt, arm_drag, drag, _, _, _ = model
    s, c = sine_cosine(alpha)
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


def with_friction(
    model: Dynamics, state: State, volts: float, friction: float, pivot_friction: float, dt: float
) -> State:
    """One integration step, with the steady torque, the cable and dry friction.

    Friction gives the torque that would stop a joint, up to its limit: `friction` for the arm, in volts, and
    `pivot_friction` for the pendulum, in N·m.
    """
    volts += model.steady_volts - model.cable_pull * state[0]
    if friction > 0:
        _, alpha, arm_speed, speed = state
        stopping = volts_for(model, alpha, arm_speed, speed, arm_speed * (-1 / dt))
        volts -= saturate(volts - stopping, friction)
    theta, alpha, arm_speed, speed = integrate(model, state, volts, dt)
    if pivot_friction > 0:
        # So small a torque hardly moves the arm, which is taken to be held.
        braking = saturate(speed, pivot_friction * dt / model.pendulum_inertia)
        alpha, speed = alpha - braking * dt / 2, speed - braking
    return theta, alpha, arm_speed, speed


def effective_volts(felt: float, volts: float, dead_band: float, lag: float, dt: float) -> float:
    """The effective volts over the next step, after the dead band and a mean delay `lag`. `felt` is the last step's."""
    return felt + (volts - saturate(volts, dead_band) - felt) * (dt / (lag + dt))


def volts_for(
    model: Dynamics, alpha: float, arm_speed: float, speed: float, arm_acceleration: float
) -> float:
    """The inverse of `accelerations`: the volts that give the arm this θ''."""
    inertia, swing, pendulum, coupling, weight, per_volt, arm_drag, drag, _, _, _ = model
    s, c = sine_cosine(alpha)
    cross, spin = coupling * c, swing * s * c * arm_speed
    swings = (spin * arm_speed + weight * s - drag * speed + cross * arm_acceleration) * (1 / pendulum)
    torque = (inertia + swing * s * s) * arm_acceleration - cross * swings
    return (torque + arm_drag * arm_speed + (2 * spin + coupling * s * speed) * speed) * (1 / per_volt)


def wrap(angle: float) -> float:
    """The same angle in [−π, π)."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)
