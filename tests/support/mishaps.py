"""What may befall a balancing MuJoCo rig: things that must not stop it for good, and broken encoders, which must."""

import math
import random
from pathlib import Path
from typing import NamedTuple

import mujoco
import numpy as np

from runtime.host.requests import Disturbance
from runtime.recording.mode import Mode
from tests.support.bench import Bench, plan_for

DRIVER = f"plant.driver={Path(__file__).parents[2]}/examples/mujoco_rig.py:MujocoRig"
RIGS = {"srv02": ["srv02"], "qube2": ["qube", "plant.rig=qube2"], "qube3": ["qube"]}
PENDULUM = 2  # among MuJoCo's bodies


def bench_for(rig, *overrides, duration=3, seed=1):
    return Bench(plan_for(*RIGS[rig], DRIVER, *overrides, duration=duration, seed=seed))


def between(draw, low, high):
    """Evenly on a log scale."""
    return low * (high / low) ** draw.random()


def either_way(draw, low, high):
    return draw.choice((-1, 1)) * between(draw, low, high)


def with_readings(bench, change):
    """From now on, `change(counts, seconds since now)` gives the readings."""
    read, start = bench.driver.read, bench.clock.now()
    bench.driver.read = lambda now: change(list(read(now)), now - start)


def with_force(bench, seconds, force):
    """`force(the tip's place, its velocity)` gives newtons, along the way in which the pendulum falls."""
    physics = bench.driver.physics
    model, data, length = physics.model, physics.data, 2 * physics.body.pendulum_centre

    def pressed(counts, since):
        data.qfrc_applied[:] = 0
        if since < seconds:
            axes = data.xmat[PENDULUM].reshape(3, 3)
            tip, along = data.xpos[PENDULUM] + length * axes[:, 2], -axes[:, 1]
            place = length * math.sin(physics.state[1]) - physics.body.arm_length * data.qpos[0]
            velocity = length * data.qvel[1] - physics.body.arm_length * data.qvel[0]
            newtons = force(place, velocity) * along
            mujoco.mj_applyFT(model, data, newtons, np.zeros(3), tip, PENDULUM, data.qfrc_applied)
        return counts

    with_readings(bench, pressed)


def weight(bench):
    return bench.driver.physics.body.pendulum_mass * 9.81


def finger(bench, draw):
    """For a QUBE, 1 to 24 mN."""
    newtons = weight(bench) * either_way(draw, 0.005, 0.1)
    with_force(bench, between(draw, 0.2, 6), lambda *_: newtons)


def tap(bench, draw):
    newtons = weight(bench) * either_way(draw, 0.03, 2)
    with_force(bench, between(draw, 0.01, 0.05), lambda *_: newtons)


def hold(bench, draw):
    """Two fingers keep the tip where it is."""
    stiffness, first = weight(bench) * between(draw, 5, 50), []

    def force(place, velocity):
        first.append(place)
        return -stiffness * (place - first[0] + 0.02 * velocity)

    with_force(bench, between(draw, 0.3, 2), force)


def push(bench, draw):
    """The dashboard's."""
    bench.requests.disturbances.append(Disturbance("push", either_way(draw, 0.2, 3)))


def push_and_stall(bench, draw):
    bench.driver.push(either_way(draw, 0.05, 0.5))
    bench.stall(draw.uniform(0.08, 0.18))


def counts_of(bench, encoder, radians):
    body = bench.driver.physics.body
    return round(radians / math.tau * (body.arm_counts, body.pendulum_counts)[encoder])


def with_error(bench, encoder, radians):
    """`radians(seconds since now)` is added to one encoder's readings."""

    def changed(counts, since):
        counts[encoder] += counts_of(bench, encoder, radians(since))
        return counts

    with_readings(bench, changed)


def bad_reading(bench, draw):
    errors = [either_way(draw, 0.02, 3)]
    with_error(bench, draw.choice((0, 1)), lambda since: errors.pop() if errors else 0)


def frozen(*encoders):
    def freeze(bench, draw):
        first = []

        def changed(counts, since):
            first.append(counts)
            return [first[0][index] if index in encoders else count for index, count in enumerate(counts)]

        with_readings(bench, changed)

    return freeze


def jump(bench, draw):
    size = either_way(draw, 0.05, 3)
    with_error(bench, draw.choice((0, 1)), lambda since: size)


def chatter(bench, draw):
    share = between(draw, 0.01, 0.3)
    with_error(bench, draw.choice((0, 1)), lambda since: either_way(draw, 0.05, 3) * (draw.random() < share))


def slip(encoder, slowest):
    def begin(bench, draw):
        rate = either_way(draw, slowest, 0.5)
        with_error(bench, encoder, lambda since: rate * since)

    return begin


def lost_counts(bench, draw):
    """The pendulum's counter misses some of its steps in one direction."""
    share, way, last, lost = between(draw, 0.1, 0.5), draw.choice((-1, 1)), [], [0]

    def changed(counts, since):
        steps = way * (counts[1] - last.pop()) if last else 0
        last.append(counts[1])
        lost[0] += way * sum(draw.random() < share for _ in range(steps))
        return [counts[0], counts[1] - lost[0]]

    with_readings(bench, changed)


TOUCHES = {"finger": finger, "tap": tap, "hold": hold, "push": push}
GLITCHES = {"push and stall": push_and_stall, "bad reading": bad_reading}
FAULTS = {
    "frozen arm": frozen(0),
    "frozen pendulum": frozen(1),
    "both frozen": frozen(0, 1),
    "jump": jump,
    "chatter": chatter,
    "slipping pendulum": slip(1, 0.005),
    "lost counts": lost_counts,
    "slipping arm": slip(0, 0.05),
}


class Aftermath(NamedTuple):
    """Times are in seconds from the mishap."""

    fault: str | None
    falls: int
    motor_off: float | None  # for the first time, by a fall or a fault
    ended: float
    furthest: list[float]  # the true angles, until then


def befall(rig, mishap, seed, seconds, *overrides):
    """Swing up, balance on a perfect link for a while, and then meet the mishap."""
    draw, seen = random.Random(f"{rig} {seed}"), {"furthest": np.zeros(2)}
    before = draw.uniform(0.5, 7)
    settings = "channel.loss=0", "safety.swing_up_again=true", "safety.max_silence=1", *overrides
    bench = bench_for(rig, *settings, duration=600, seed=seed)

    def watch(counts, since):
        if bench.supervisor.mode is not Mode.BALANCING:
            seen.setdefault("off", since)
        if "off" not in seen:
            seen["furthest"] = np.maximum(seen["furthest"], np.abs(bench.driver.physics.state[:2]))
        if since > seconds and bench.supervisor.mode is Mode.BALANCING:
            bench.requests.end("that will do")
        return counts

    def begin():
        seen["start"] = bench.clock.now()
        with_readings(bench, watch)
        mishap(bench, draw)

    bench.at_tick[round(before / bench.plan.scenario.period)] = begin
    fault = bench.run().gate.fault
    assert "start" in seen, fault
    ended = bench.clock.now() - seen["start"]
    return Aftermath(
        fault, bench.falls, seen.get("off", ended if fault else None), ended, seen["furthest"].tolist()
    )
