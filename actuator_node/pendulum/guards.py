"""Checks on a powered pendulum, at every step of the local loop. No I/O."""

import math

from actuator_node.trips import Fall, Trip
from plant_drivers.pendulum import State, volts_for
from runtime.model.law import saturate
from runtime.model.rig import dynamics_of
from runtime.scenario.limit_watch import limit_passed
from runtime.scenario.scenario import Scenario, rig_of

_JUMP = 0.03  # rad in one step, beyond what the speed explains
_JUMP_COUNTS = 3  # and at least this much of a coarse encoder
_WILDEST_ACCELERATION = 800.0  # rad/s²
_SPEED_DOUBT = 2.5  # times the estimated speed
_LONGEST_EVIDENCE = 0.01  # seconds that one reading can speak for
_UNKNOWN_STICTION = 0.2  # volts, beyond twice the friction and the dead band that are known
_IDLE_VOLT_SECONDS = 0.1  # enough to turn any of the arms by dozens of counts
_LONGEST_TURN = 0.06  # seconds that a driven arm may spend on one count as it turns round
_IDLE_KICK, _IDLE_SWING = 1.2, 0.05  # rad/s and rad that the arm and gravity must have given the pendulum
_MODEL_DOUBT = 4  # times that swing while a rig is being measured, as a wrong model inflates the speeds
_HELD_TILT = 0.04  # rad at which a pendulum may rest: dry friction, a zero not yet learnt, and a tilted table
_DRIFT = 0.03  # rad that the learnt zero may move, once it has settled
_LARGEST_ZERO_ERROR = 0.07  # rad; homing is never this far off
_ZERO_SETTLING = 3.0  # seconds of balancing
_SATURATED_SHARE = 0.98
MAX_SATURATED_SECONDS = 0.5
_LONGEST_REST = 0.25  # seconds that a healthy arm stays on one count while the pendulum's zero seems to move


class Guards:
    """`check` raises `Fall` for a pendulum that fell, and `Trip` for anything broken."""

    def __init__(self, scenario: Scenario, angles: tuple[float, float], *, measuring: bool = False) -> None:
        rig = rig_of(scenario)
        self._model, self._scenario = dynamics_of(rig), scenario
        self._limits: list[float] = scenario.state_limits.tolist()
        self._volt_limit = float(scenario.input_limit[0])
        self._stiction = _UNKNOWN_STICTION + 2 * (rig.dead_band + scenario.settings.plant.friction_volts)
        self._jumps = [max(_JUMP, _JUMP_COUNTS * count) for count in rig.radians_per_count]
        self._idle_swing_limit = max(_IDLE_SWING, self._jumps[1]) * (_MODEL_DOUBT if measuring else 1)
        self._idle_volt_limit = _IDLE_VOLT_SECONDS * self._jumps[0] / _JUMP
        self._holding = self._model.weight * (_HELD_TILT + rig.radians_per_count[1]) + rig.pivot_friction
        self._angles, self._state = angles, (*angles, 0.0, 0.0)
        # After a fall the arm may lie beyond its limit; it may come back, but not go further.
        self._arm_limit = max(self._limits[0], abs(angles[0]) + 0.05)
        self._idle_volt_seconds = self._idle_seconds = self._idle_kick = self._idle_swing = 0.0
        self._saturated = self._balanced = self._settled_zero = self._drift = 0.0

    def check(
        self, angles: tuple[float, float], state: State, volts: float, elapsed: float, balancing: bool
    ) -> None:
        """`volts` is what the motor had for the `elapsed` seconds since the last check."""
        self._check_jumps(angles, elapsed)
        # A reading may rest for good reason, so it is frozen only once the physics says that it must have moved.
        self._check_arm_moves(angles[0], state, volts, elapsed)
        self._check_pendulum_moves(angles[1], state, elapsed)
        self._angles, self._state = angles, state
        self._check_limits(state, balancing)
        self._saturated = (
            self._saturated + elapsed if abs(volts) >= _SATURATED_SHARE * self._volt_limit else 0.0
        )
        if self._saturated > MAX_SATURATED_SECONDS:
            raise Trip(
                f"the motor was at its voltage limit, {self._volt_limit:g} V, for {MAX_SATURATED_SECONDS:g} s"
            )

    def check_zero(self, zero_error: float, elapsed: float, balancing: bool) -> None:
        """The loop learns the pendulum's zero, and must not follow a slipping encoder for ever."""
        self._balanced += elapsed * balancing
        if self._balanced < _ZERO_SETTLING:
            self._settled_zero = zero_error
        self._drift = zero_error - self._settled_zero
        if abs(self._drift) > _DRIFT or abs(zero_error) > _LARGEST_ZERO_ERROR:
            if self._idle_seconds > _LONGEST_REST:
                # An arm that moves unseen tilts the pendulum just as a wrong zero does, and friction can rest an arm.
                raise Trip(
                    "the arm's encoder is frozen, or upright has drifted as the pendulum's encoder loses counts. "
                    "Check both encoders' cables and couplings"
                )
            raise Trip(
                f"upright has drifted by over {_DRIFT:g} rad: the pendulum's encoder slips or loses counts, "
                "unless a hard push or a stall has just misled the estimate. Check its coupling and its cable"
            )

    def _check_jumps(self, angles: tuple[float, float], elapsed: float) -> None:
        for index, name in enumerate(("arm", "pendulum")):
            change = abs(angles[index] - self._angles[index])
            speed = _SPEED_DOUBT * abs(self._state[2 + index]) + _WILDEST_ACCELERATION * elapsed / 2
            if change > self._jumps[index] + speed * elapsed:
                raise Trip(f"the {name}'s encoder jumped by {change:.2f} rad in one step. Check its cable")

    def _check_arm_moves(self, angle: float, state: State, volts: float, elapsed: float) -> None:
        if angle != self._angles[0]:
            self._idle_volt_seconds = self._idle_seconds = 0.0
            return
        span, (theta, alpha, _, speed) = min(elapsed, _LONGEST_EVIDENCE), state
        self._idle_seconds += span
        holding = volts_for(self._model, alpha, 0.0, speed, 0.0) + self._model.cable_pull * theta
        spare = volts - holding
        self._idle_volt_seconds += (spare - saturate(spare, abs(holding) / 2 + self._stiction)) * span
        if abs(self._idle_volt_seconds) > self._idle_volt_limit and self._idle_seconds > _LONGEST_TURN:
            raise Trip(
                "the arm's encoder is frozen while the motor is driven. "
                "Check the encoder's and the motor's cables, the amplifier, and that the arm is free"
            )

    def _check_pendulum_moves(self, angle: float, state: State, elapsed: float) -> None:
        if angle != self._angles[1] or elapsed > _LONGEST_TURN:  # in a stall, it may have gone and come back
            # From its present speed, so that turning round within one count is no surprise.
            self._idle_kick, self._idle_swing = state[3], 0.0
            return
        model, span, (_, alpha, arm_speed, _) = self._model, min(elapsed, _LONGEST_EVIDENCE), state
        from_arm = model.coupling * math.cos(alpha) * (arm_speed - self._state[2])
        kick = self._idle_kick + (from_arm + model.weight * math.sin(alpha) * span) / model.pendulum_inertia
        self._idle_kick = kick - saturate(kick, self._holding * span / model.pendulum_inertia)
        self._idle_swing = self._idle_swing + self._idle_kick * span if self._idle_kick else 0.0
        if abs(self._idle_kick) > _IDLE_KICK and abs(self._idle_swing) > self._idle_swing_limit:
            raise Trip("the pendulum's encoder is frozen while the pendulum must be moving. Check its cable")

    def _check_limits(self, state: State, balancing: bool) -> None:
        if abs(state[0]) < self._limits[0] - 0.1:
            self._arm_limit = self._limits[0]
        limits = (self._arm_limit, self._limits[1] if balancing else math.inf, *self._limits[2:])
        if passed := limit_passed(self._scenario, state, limits):
            if abs(self._drift) > _DRIFT / 2:
                passed += (
                    f", after upright had drifted by {self._drift:.3f} rad. Check the encoder's coupling"
                )
            raise Fall(f"the pendulum fell: {passed}") if balancing else Trip(passed)
