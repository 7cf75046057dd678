"""Logs as another lab would make them: the MuJoCo rig, under controllers that share nothing with fadeloop."""

import math
import random

import numpy as np
from scipy.linalg import solve_continuous_are

from examples.mujoco_rig import GRAVITY, make_physics


def upright_model(body):
    """A and B."""
    moment = body.pendulum_mass * body.pendulum_centre
    swing, coupling = moment * body.pendulum_centre + body.pendulum_inertia, moment * body.arm_length
    arm = body.arm_inertia + body.gear_inertia + body.pendulum_mass * body.arm_length**2
    per_volt = body.efficiency * body.gear_ratio * body.torque_constant / body.resistance
    drag = body.arm_damping + per_volt * body.gear_ratio * body.back_emf_constant
    forces = [[0, 0, -drag, 0, per_volt], [0, moment * GRAVITY, 0, -body.pendulum_damping, 0]]
    both = np.vstack([np.eye(2, 5, k=2), np.linalg.solve([[arm, -coupling], [-coupling, swing]], forces)])
    return both[:, :4], both[:, 4:]


def natural_frequency(body):
    """In rad/s, with the arm held."""
    moment = body.pendulum_mass * body.pendulum_centre
    return math.sqrt(moment * GRAVITY / (moment * body.pendulum_centre + body.pendulum_inertia))


def steps(size, seed, hold=0.1):
    """Random volts, as a function of the time and the state."""
    return lambda time, state: random.Random(f"{seed} {time // hold}").uniform(-size, size)


def balancer(body, dither=0.0, seed=0, pump=0.0):
    """A regulator near upright, with random volts on top. Further down it pumps energy, at so many g."""
    A, B = upright_model(body)
    gain = (B.T @ solve_continuous_are(A, B, np.diag([10, 30, 0.3, 0.3]), np.eye(1)))[0]
    omega, shaking = natural_frequency(body), steps(dither, seed)

    def volts(time, state):
        arm, angle, arm_speed, speed = state
        if abs(angle) < 0.35:
            return shaking(time, state) - gain @ state
        lacking = 1.25 - math.cos(angle) - (speed / omega) ** 2 / 2
        push = min(max(8 * lacking, -1), 1) * math.copysign(pump, speed * math.cos(angle))
        wanted = push * GRAVITY / body.arm_length - omega * (0.15 * omega * arm + 0.3 * arm_speed)
        return (
            wanted
            - A[2, 2] * arm_speed
            - A[2, 1] * math.sin(angle) * (math.cos(angle) - (speed / omega) ** 2)
        ) / B[2, 0]

    return volts


def logged(physics, law, seconds, rate=250, hand=None):
    """Rows of time, arm, pendulum from hanging, and volts. `hand` may meddle with the rig before each row."""
    start = physics.state[1] + math.pi
    origin = 0.0 if math.cos(start) > 0 else math.pi
    per_count = math.tau / np.array([physics.body.arm_counts, physics.body.pendulum_counts])
    rows, speeds, before = [], np.zeros(2), None
    for time in (np.arange(round(seconds * rate)) / rate).tolist():
        angles = physics.counts(time) * per_count + (0, origin + physics.flaws.swing)
        if before is not None:
            speeds += ((angles - before) * rate - speeds) * min(1, 120 / rate)
        before = angles
        state = np.array([angles[0], math.remainder(angles[1] - math.pi, math.tau), *speeds])
        volts = min(max(float(law(time, state)), -8), 8)
        physics.drive(time, volts)
        if hand:
            hand(time, physics)
        rows.append((time, *angles, volts))
    return np.array(rows)


def rig(name, draw=0, *, upright=False, **options):
    return make_physics(name, options, draw, upright=upright)
