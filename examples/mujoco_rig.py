"""A plug-in driver: a rotary pendulum on MuJoCo's physics, with the flaws of a real one.

    fadeloop run qube --set plant.driver=examples/mujoco_rig.py:MujocoRig

It needs `pip install mujoco`, and shares no code or equations with fadeloop. `[plant.options]` takes:

    body     srv02, qube2 or qube3; by default the scenario's rig
    flaws    false leaves every flaw out, except those given a value
    draw     a seed for the flaws; by default the run's
    and any field of `Body` or `Flaws`, in SI units. For a home-built rig, start from the nearest body.
"""

import math
import random
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mujoco

LONGEST_STEP = 1e-3
GRAVITY = 9.81
# A QUBE 3's dead band in volts, without the board's compensation and at its default one.
BARE_DEAD_BAND, USUAL_DEAD_BAND, USUAL_COMPENSATION = 0.57, 0.11, 0.65


class Body(NamedTuple):
    """A rig as measured."""

    pendulum_mass: float
    pendulum_centre: float  # from the pivot to the centre of mass
    pendulum_inertia: float  # about that centre
    arm_length: float
    arm_inertia: float  # about the shaft
    arm_damping: float
    pendulum_damping: float
    resistance: float
    torque_constant: float
    back_emf_constant: float
    friction_volts: float
    gear_inertia: float = 0.0  # at the arm's shaft
    gear_ratio: float = 1.0
    efficiency: float = 1.0
    max_volts: float = 10.0
    arm_counts: float = 2048
    pendulum_counts: float = 2048
    arm_stop: float = math.pi / 2


BODIES = {
    "srv02": Body(
        *(0.127, 0.156, 1.2e-3, 0.2159, 2.0e-3, 0.015, 2.4e-3, 2.6, 7.68e-3, 7.68e-3, 0.1),
        gear_inertia=2.0e-3,
        gear_ratio=70,
        efficiency=0.621,
        arm_counts=4096,
        pendulum_counts=4096,
    ),
    "qube2": Body(0.024, 0.0625, 3.1e-5, 0.087, 9.2e-5, 2.8e-5, 1.6e-6, 9.46, 0.042, 0.042, 0.045),
    "qube3": Body(0.024, 0.0645, 2.45e-5, 0.085, 1.04e-4, 1.7e-4, 1.4e-5, 8.4, 0.0545, 0.042, 0.11),
}


class Flaws(NamedTuple):
    """What a textbook's model leaves out."""

    dead_band: float = 0.0
    cable_spring: float = 0.0
    inductance: float = 0.0
    pivot_friction: float = 0.0
    zero_error: float = 0.0  # counts by which upright is not half a turn from hanging
    tilt: float = 0.0
    tilt_direction: float = 0.0
    backlash: float = 0.0  # the whole play; it needs a `gear_inertia`
    lag: float = 0.0  # from a write to its torque
    swing: float = 0.0  # how far from hanging the hand lets go
    cable_rest: float = 0.0  # the arm's angle at which the cable does not pull
    arm_noise: float = 0.0  # the most by which a reading is off, as a magnetic encoder's is
    pendulum_noise: float = 0.0


def draw_flaws(body: str, seed: int) -> Flaws:
    """One rig's flaws: over their known ranges, or within 30% of the one figure known."""
    draw, geared = random.Random(f"{body} {seed}"), body == "srv02"

    def near(value: float) -> float:
        return value * draw.uniform(0.7, 1.3)

    return Flaws(
        dead_band=near({"srv02": 0.0, "qube2": 0.22, "qube3": USUAL_DEAD_BAND}[body]),
        cable_spring=near(5e-3 if geared else 1.7e-3),
        inductance=near(0.18e-3 if geared else 1.15e-3),
        pivot_friction=near(3e-4 if geared else 2e-5),
        zero_error=draw.uniform(2, 8) * draw.choice((-1, 1)),
        tilt=math.radians(draw.uniform(0.5, 1)),
        tilt_direction=draw.uniform(0, math.tau),
        backlash=math.radians(draw.uniform(0.3, 1)) * geared,
        lag=draw.uniform(2e-3, 4e-3),
        swing=math.radians(draw.uniform(1, 5)) * draw.choice((-1, 1)),
        cable_rest=draw.uniform(-0.4, 0.4),
    )


def _model_text(body: Body, flaws: Flaws) -> str:
    per_volt = body.efficiency * body.gear_ratio * body.torque_constant / body.resistance
    damping = body.arm_damping + per_volt * body.gear_ratio * body.back_emf_constant
    drive = (
        f'damping="{damping}" frictionloss="{per_volt * body.friction_volts}" armature="{body.gear_inertia}"'
    )
    sideways, rod = GRAVITY * math.sin(flaws.tilt), body.pendulum_inertia
    gears = play = ""
    if flaws.backlash:
        gears = f"""<body><joint name="gears" axis="0 0 1" {drive}/>
            <inertial pos="0 0 0" mass="1e-6" diaginertia="1e-12 1e-12 1e-12"/></body>"""
        play = f"""<tendon><fixed range="{-flaws.backlash / 2} {flaws.backlash / 2}"
            solreflimit="0.003 1" solimplimit="0.99 0.999 0.001">
            <joint joint="gears" coef="1"/><joint joint="arm" coef="-1"/></fixed></tendon>"""
    # MuJoCo's dry friction is soft, and creeps, unless its impedance is as near 1 as it allows.
    return f"""<mujoco>
      <compiler angle="radian"/>
      <option integrator="RK4" gravity="{sideways * math.cos(flaws.tilt_direction)}
        {sideways * math.sin(flaws.tilt_direction)} {-GRAVITY * math.cos(flaws.tilt)}">
        <flag contact="disable"/></option>
      <default><joint solreffriction="0.002 1" solimpfriction="0.9999 0.9999 0.001"/></default>
      <worldbody>
        <body>
          <joint name="arm" axis="0 0 1" stiffness="{flaws.cable_spring}" springref="{flaws.cable_rest}"
            {"" if gears else drive} range="{-body.arm_stop} {body.arm_stop}" solreflimit="0.005 0.5"/>
          <inertial pos="0 0 0" mass="0.1" diaginertia="{body.arm_inertia} {body.arm_inertia} {body.arm_inertia}"/>
          <body pos="{body.arm_length} 0 0">
            <joint axis="1 0 0" damping="{body.pendulum_damping}" frictionloss="{flaws.pivot_friction}"/>
            <inertial pos="0 0 {body.pendulum_centre}" mass="{body.pendulum_mass}"
              diaginertia="{rod} {rod} {rod * 1e-3}"/>
          </body>
        </body>
        {gears}
      </worldbody>
      {play}
      <actuator><motor joint="{"gears" if gears else "arm"}" gear="{per_volt}"/></actuator>
    </mujoco>"""


class Physics:
    """The rig itself. Its time starts at the first call."""

    def __init__(self, body: Body, flaws: Flaws, *, upright: bool = False) -> None:
        if flaws.backlash and not body.gear_inertia:
            raise ValueError("backlash needs a gear_inertia")
        self.body, self.flaws, self.dead_band = body, flaws, flaws.dead_band
        self.model = mujoco.MjModel.from_xml_string(_model_text(body, flaws))
        self.data = mujoco.MjData(self.model)
        self._options, self._angles, self._input = self.model.opt, self.data.qpos, self.data.ctrl
        self._angles[1] = flaws.swing + (0 if upright else math.pi)
        self._start, self._jitter = self._encoders(), random.Random(repr(flaws)).uniform
        # The winding's time constant is far shorter than a step, so it acts as that much more delay.
        self._delay = flaws.lag + flaws.inductance / body.resistance
        self._pending: deque[tuple[float, float]] = deque()
        self._time: float | None = None

    @property
    def state(self) -> tuple[float, ...]:
        """The true angles of the arm and the pendulum (0 upright, within ±π), then their speeds."""
        arm, pendulum = self._angles[:2].tolist()
        return arm, math.remainder(pendulum, math.tau), *self.data.qvel[:2].tolist()

    def compensate(self, volts: float) -> None:
        """Set a QUBE 3 board's own dead-band compensation."""
        slope = (BARE_DEAD_BAND - USUAL_DEAD_BAND) / USUAL_COMPENSATION
        self.dead_band = max(BARE_DEAD_BAND - slope * volts, 0) * self.flaws.dead_band / USUAL_DEAD_BAND

    def drive(self, now: float, volts: float) -> None:
        """Put these volts on the motor from `now`."""
        if self._time is None:
            self._time = now
        size = max(min(abs(volts), self.body.max_volts) - self.dead_band, 0)
        self._pending.append((now + self._delay, math.copysign(size, volts)))

    def counts(self, now: float) -> tuple[int, int]:
        """Advance to `now`, and give the counts since the start."""
        while self._pending and self._pending[0][0] <= now:
            due, volts = self._pending.popleft()
            if volts != self._input[0]:
                self._step_to(due)
                self._input[0] = volts
        self._step_to(now)
        arm, pendulum = self._encoders()
        arm += self._jitter(-1, 1) * self.flaws.arm_noise / math.tau * self.body.arm_counts
        pendulum += self._jitter(-1, 1) * self.flaws.pendulum_noise / math.tau * self.body.pendulum_counts
        return round(arm - self._start[0]), round(pendulum - self._start[1])

    def _encoders(self) -> tuple[float, float]:
        arm, pendulum = self._angles[:2].tolist()
        # As from an off-centre disc: no error while it hangs, so homing cannot remove it.
        error = self.flaws.zero_error * (1 + math.cos(pendulum)) / 2
        return arm / math.tau * self.body.arm_counts, pendulum / math.tau * self.body.pendulum_counts + error

    def _step_to(self, time: float) -> None:
        if self._time is None:
            self._time = time
        if (span := time - self._time) > 1e-7:
            steps = math.ceil(span / LONGEST_STEP - 1e-6)
            self._options.timestep = span / steps
            mujoco.mj_step(self.model, self.data, steps)
            self._time = time


def make_physics(rig: str | None, options: Mapping[str, Any], seed: int, *, upright: bool = False) -> Physics:
    """The rig that `plant.options` describes."""
    known = ("body", "flaws", "draw", *Body._fields, *Flaws._fields)
    if unknown := [key for key in options if key not in known]:
        raise ValueError(f"there is no option {unknown[0]}; the options are {', '.join(known)}")
    if (name := options.get("body", rig)) not in BODIES:
        raise ValueError(f"there is no body {name}; set body to one of {', '.join(BODIES)}")
    if not isinstance(flawed := options.get("flaws", True), bool):
        raise ValueError("flaws must be true or false")
    flaws = draw_flaws(name, options.get("draw", seed)) if flawed else Flaws()

    def given(fields: Sequence[str]) -> dict[str, float]:
        return {key: float(options[key]) for key in fields if key in options}

    body = BODIES[name]._replace(**given(Body._fields))
    return Physics(body, flaws._replace(**given(Flaws._fields)), upright=upright)


class MujocoRig:
    """The driver: volts in, encoder counts out."""

    simulated = True

    def __init__(self, scenario: Any, seed: int) -> None:
        plant = scenario.settings.plant
        self.physics = make_physics(plant.rig, plant.options, seed, upright=plant.start == "upright")

    def open(self) -> None:
        pass

    def read(self, now: float) -> Sequence[float]:
        return self.physics.counts(now)

    def write(self, now: float, u: Sequence[float]) -> None:
        self.physics.drive(now, u[0])

    def close(self) -> None:
        pass

    def push(self, speed: float) -> None:
        """Nudge the pendulum by so many rad/s."""
        self.physics.data.qvel[1] += speed
