"""Experiments on a hanging pendulum. They reach the motor only through the gate."""

import math
import random
from typing import NamedTuple, Protocol

from actuator_node.pendulum.homing import natural_frequency
from runtime.model.arithmetic import saturate
from runtime.scenario.scenario import Scenario, rig_of

MAX_VOLTS = 3.0
_FIRST_SIZE, _LEAST_SIZE = 1.0, 0.3  # V; a light rig bears the first, and it is over any usual dead band
_FAIR_SPEED = 1.0  # rad/s, the arm's mean
_GROWTH = 0.5  # of the steps' size each second, while the arm stands still
_LARGEST_SWING = 0.6  # rad
_ROOM, _LOOK_AHEAD = 0.5, 0.2  # the arm is turned back if it would pass so many rad in so many seconds
_BRAKING = 0.2  # rad beyond that for each step's size of braking
_SMOOTHING = 0.02  # s, of the speeds
_SECONDS_A_KIND = 2.0


class _Steps(NamedTuple):
    """A kind of step: its share of the full size, its seconds, and the share that are pauses."""

    least: float
    most: float
    shortest: float
    longest: float
    pauses: float


_STEPS = (
    _Steps(0.5, 1.6, 0.03, 0.12, 0.0),
    _Steps(0.4, 1.0, 0.1, 0.35, 0.3),
    _Steps(0.1, 0.7, 0.15, 0.4, 0.1),
)


class Experiment(Protocol):
    """What is done to the hanging pendulum, in place of the swing-up."""

    powered: bool

    def volts(self, time: float, angles: tuple[float, float]) -> float | None:
        """The motor's volts for this step, or None to end the experiment."""


class PassiveExperiment:
    """An experiment that only reads the angles: the motor stays off while the user moves the rig by hand."""

    powered = False

    def __init__(self) -> None:
        self.angles: tuple[float, float] | None = None
        self.finished = False

    def volts(self, time: float, angles: tuple[float, float]) -> float | None:
        self.angles = angles
        return None if self.finished else 0.0


class Excitation:
    """The experiment that identifies a rig: random steps of volts, turned back before the arm or pendulum goes far.

    Fast steps show the inertias and the lag, small ones the dead band, and the pauses the friction.
    The model may be far off, so the steps grow or shrink until the arm moves at a fair speed.
    """

    powered = True

    def __init__(self, scenario: Scenario, seconds: float) -> None:
        # Time, both angles, and the volts from then on.
        self.samples: list[tuple[float, float, float, float]] = []
        rig = rig_of(scenario)
        self._seconds, self._frequency = seconds, natural_frequency(rig)
        self._limit = min(MAX_VOLTS, float(scenario.input_limit[0]))
        self._size = min(_FIRST_SIZE, self._limit)
        self._draw = random.Random("excitation").uniform
        self._level = self._until = self._arm_speed = self._speed = 0.0
        self._direction = 1.0

    def volts(self, time: float, angles: tuple[float, float]) -> float | None:
        elapsed = time - self.samples[0][0] if self.samples else 0.0
        if elapsed >= self._seconds:
            return None
        steps = _STEPS[int(elapsed / _SECONDS_A_KIND) % len(_STEPS)]
        if self.samples:
            self._follow(time, angles)
        if elapsed >= self._until:
            self._direction = -self._direction
            paused = self._draw(0, 1) < steps.pauses
            self._level = 0.0 if paused else self._direction * self._draw(steps.least, steps.most)
            self._until = elapsed + self._draw(steps.shortest, steps.longest)
        heading = angles[0] + _LOOK_AHEAD * self._arm_speed
        level = self._level
        if math.hypot(angles[1] + math.pi, self._speed / self._frequency) > _LARGEST_SWING:
            level = saturate(self._speed / self._frequency / _LARGEST_SWING, 1.0)  # takes energy out
        if (beyond := abs(heading) - _ROOM) > 0:
            self._direction = -math.copysign(1.0, heading)
            self._level = self._direction * abs(self._level)
            level = self._direction * (max(level * self._direction, 0.0) + beyond / _BRAKING)
        volts = saturate(level * self._size, self._limit)
        self.samples.append((time, *angles, volts))
        return volts

    def _follow(self, time: float, angles: tuple[float, float]) -> None:
        """Update the speeds, and the steps' size."""
        before, arm, pendulum, _ = self.samples[-1]
        dt = time - before
        self._arm_speed += (angles[0] - arm - self._arm_speed * dt) / (_SMOOTHING + dt)
        self._speed += (angles[1] - pendulum - self._speed * dt) / (_SMOOTHING + dt)
        too_slow = 1 - abs(self._arm_speed) / _FAIR_SPEED
        self._size = min(max(self._size * math.exp(_GROWTH * too_slow * dt), _LEAST_SIZE), self._limit)
