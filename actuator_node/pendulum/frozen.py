"""Detecting frozen encoders. A reading at rest counts as frozen only if the physics says that it must move. No I/O."""

import math

from actuator_node.pendulum.bad_readings import JUMP, least_jumps
from actuator_node.pendulum.homing import natural_frequency
from actuator_node.trips import Fall, SuspectedFault, Trip
from plant_drivers.pendulum import State, volts_for
from runtime.model.arithmetic import saturate
from runtime.model.rig import dynamics_of
from runtime.scenario.scenario import Scenario, rig_of

_NOISE_BAND = 5.0  # standard deviations, within which a noisy reading is at rest
_LONGEST_EVIDENCE = 0.01  # seconds that one reading can speak for
_UNKNOWN_STICTION = 0.2  # volts, beyond twice the friction and the dead band that are known
_IDLE_VOLT_SECONDS = 0.1  # enough to turn any of the arms by dozens of counts
_LONGEST_TURN = 0.06  # seconds that a driven arm may spend on one count as it turns round
_NEAREST_STOP = 0.6  # rad from where the arm was homed
_LEAN, _LEAN_COUNTS = 0.008, 2.5  # rad, and at least this much of a coarse encoder
_COMING_TO_REST, _FALLING = 2.0, 3.0  # in units of 1/ω; a lean grows twentyfold in the second
_FALLEN = 7  # times the lean
_IDLE_KICK, _IDLE_SWING = 1.2, 0.05  # rad/s and rad that the arm and gravity must have given the pendulum
_BANDS_SWUNG = 8  # on top of that; noise hides small swings, and blurs the estimated speed
_MODEL_UNCERTAINTY = 4  # times that swing while a rig is being measured, as a wrong model inflates the speeds
_HELD_TILT = 0.04  # rad at which a pendulum may rest: dry friction, a zero not yet learnt, and a tilted table
_LONGEST_STILLNESS = 0.5  # seconds of balancing with no count on either encoder, before the arm is nudged
_NUDGE_RISE, _NUDGE_BEYOND = (
    4.0,
    0.3,
)  # V/s, so that a sound arm breaks away gently; and V beyond any stiction
_AFTER_A_STALL = 0.1  # seconds until the estimated speeds can be trusted again


class _Resting:
    """Where an encoder last came to rest."""

    def __init__(self, angle: float, noise: float) -> None:
        self._angle, self._band = angle, _NOISE_BAND * noise

    def has_moved(self, angle: float) -> bool:
        if moved := abs(angle - self._angle) > self._band:
            self._angle = angle
        return moved


def _most_stiction(scenario: Scenario) -> float:
    return _UNKNOWN_STICTION + 2 * (rig_of(scenario).dead_band + scenario.settings.plant.friction_volts)


class FrozenPair:
    """Detects two frozen encoders. Friction can hold a balanced rig just as still, so it tests with `nudge` volts."""

    def __init__(self, scenario: Scenario) -> None:
        self.nudge = self._seconds = 0.0
        self._angles: tuple[float, float] | None = None
        self._enough = _most_stiction(scenario) + _NUDGE_BEYOND

    def check(self, angles: tuple[float, float], volts: float, elapsed: float, balancing: bool) -> None:
        still, self._angles = balancing and angles == self._angles, angles
        self._seconds = self._seconds + min(elapsed, _LONGEST_EVIDENCE) if still else 0.0
        size = _NUDGE_RISE * max(self._seconds - _LONGEST_STILLNESS, 0.0)
        self.nudge = math.copysign(size, self.nudge or volts)
        if size > self._enough:
            raise Trip("both encoders are frozen, as a nudge of the motor moved neither. Check their cables")


class FrozenArm:
    """Detects a frozen arm encoder: the arm must move when it is driven, and when a leaning pendulum does not fall."""

    def __init__(self, scenario: Scenario, angle: float) -> None:
        rig = rig_of(scenario)
        self._model, self._omega = dynamics_of(rig), natural_frequency(rig)
        self._resting = _Resting(angle, rig.encoder_noise[0])
        self._stiction = _most_stiction(scenario)
        self._volt_limit = _IDLE_VOLT_SECONDS * least_jumps(rig)[0] / JUMP
        self._lean = max(_LEAN, _LEAN_COUNTS * max(rig.resolution))
        self._seconds = self._volt_seconds = self._leaning = self._stood_at = 0.0

    def check(
        self, angles: tuple[float, float], state: State, volts: float, elapsed: float, balancing: bool
    ) -> None:
        if self._resting.has_moved(angles[0]):
            self._volt_seconds = self._seconds = self._leaning = 0.0
            return
        span = min(elapsed, _LONGEST_EVIDENCE)
        self._seconds += span
        self._check_drive(state, volts, span, balancing)
        if not balancing or self._seconds * self._omega < _COMING_TO_REST:
            self._stood_at = angles[1]
        lean = abs(angles[1] - self._stood_at) / self._lean
        self._leaning = self._leaning + span if 1 < lean < _FALLEN else 0.0
        if self._leaning * self._omega > _FALLING:
            raise Trip(
                "the arm's encoder is frozen: the pendulum leans without falling, so the arm must be moving. "
                "Check the encoder's cable"
            )

    def _check_drive(self, state: State, volts: float, span: float, balancing: bool) -> None:
        model, (theta, alpha, _, speed) = self._model, state
        holding = volts_for(model, alpha, 0.0, speed, 0.0) + model.cable_pull * theta - model.steady_volts
        spare = volts - holding
        self._volt_seconds += (spare - saturate(spare, abs(holding) / 2 + self._stiction)) * span
        if abs(self._volt_seconds) > self._volt_limit and self._seconds > _LONGEST_TURN:
            # An arm that was homed off its centre meets its stop before its limit. A swing-up tries the other way.
            if balancing and theta * math.copysign(1, self._volt_seconds) > _NEAREST_STOP:
                raise Fall(
                    f"the arm ran against a stop at {theta:.2f} rad, unless the arm's encoder is frozen",
                    of_pendulum=True,
                )
            raise Trip(
                "the arm's encoder is frozen while the motor is driven. "
                "Check the encoder's and the motor's cables, the amplifier, and that the arm is free"
            )


class FrozenPendulum:
    """Detects a frozen pendulum encoder: it must move when gravity and the arm have pushed it hard enough."""

    def __init__(self, scenario: Scenario, angle: float, *, measuring: bool) -> None:
        rig = rig_of(scenario)
        self._model, self._resting = dynamics_of(rig), _Resting(angle, rig.encoder_noise[1])
        self._swing_limit = max(_IDLE_SWING, least_jumps(rig)[1]) * (_MODEL_UNCERTAINTY if measuring else 1)
        self._swing_limit += _BANDS_SWUNG * _NOISE_BAND * rig.encoder_noise[1]
        self._holding = self._model.weight * (_HELD_TILT + rig.resolution[1]) + rig.pivot_friction
        self._arm_speed = self._kick = self._swing = self._unsure = 0.0

    def check(self, angle: float, state: State, elapsed: float) -> None:
        model, span, (_, alpha, arm_speed, speed) = self._model, min(elapsed, _LONGEST_EVIDENCE), state
        jerk, self._arm_speed = arm_speed - self._arm_speed, arm_speed
        # In a stall, it may have gone and come back.
        self._unsure = _AFTER_A_STALL if elapsed > _LONGEST_TURN else self._unsure - elapsed
        if self._resting.has_moved(angle) or self._unsure > 0:
            # From its present speed, so that turning round within one count is no surprise.
            self._kick, self._swing = speed, 0.0
            return
        pushed = model.coupling * math.cos(alpha) * jerk + model.weight * math.sin(alpha) * span
        kick = self._kick + pushed / model.pendulum_inertia
        self._kick = kick - saturate(kick, self._holding * span / model.pendulum_inertia)
        self._swing = self._swing + self._kick * span if self._kick else 0.0
        if abs(self._kick) > _IDLE_KICK and abs(self._swing) > self._swing_limit:
            raise SuspectedFault(
                "the pendulum's encoder is frozen while the pendulum must be moving. Check its cable"
            )
