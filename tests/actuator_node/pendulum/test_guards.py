"""Stories about an SRV02: limits of 1.5 and 0.6 rad, 25 and 40 rad/s, and 10 V."""

import math

import pytest

from actuator_node.pendulum.guards import Guards
from actuator_node.trips import Fall, SuspectedFault, Trip
from plant_drivers.pendulum import accelerations
from runtime.model.rig import GRAVITY, dynamics_of
from runtime.scenario.build import load

SRV02 = load("srv02", ())
ROD, ARM = SRV02.rig.pendulum_length, SRV02.rig.arm_length
STEP = 0.002
HANGING = math.pi
HELD = 0.04 + math.tau / 4096  # rad of lean that friction, a wrong zero and one count may hide
STICTION = 0.4  # volts that this arm, with 0.1 V of friction, may take without moving
both_ways = pytest.mark.parametrize("sign", [1, -1])


class Story:
    """A rig that stays as it is until told otherwise. Each encoder flickers, unless it is `frozen`."""

    def __init__(self, arm=0.0, tilt=0.0, **rest):
        self.guards, self.flicker = Guards(SRV02, (arm, tilt)), 0.0
        self.arm, self.tilt, self.arm_speed, self.speed = arm, tilt, 0.0, 0.0
        self.volts, self.balancing, self.frozen = 0.0, False, None
        vars(self).update(rest)

    def step(self, elapsed=STEP, **changes):
        vars(self).update(changes)
        self.flicker = 1e-9 - self.flicker
        angles = tuple(
            angle + self.flicker * (name != self.frozen)
            for name, angle in (("arm", self.arm), ("pendulum", self.tilt))
        )
        state = self.arm, self.tilt, self.arm_speed, self.speed
        self.guards.check(angles, state, self.volts, elapsed, self.balancing)

    def last(self, seconds, step=STEP, **changes):
        for _ in range(round(seconds / step)):
            self.step(step, **changes)

    def trips_after(self, seconds, why, step=STEP, **changes):
        """Nothing happens until two steps before, and it has tripped two steps after."""
        self.last(seconds - 2 * step, step, **changes)
        with pytest.raises(Trip, match=why) as caught:
            self.last(4 * step, step)
        assert not issubclass(caught.type, Fall)  # after a mere fall, the motor may be driven again

    def move_arm(self, to):
        self.step(0.1, arm=to)


@both_ways
def test_the_motor_may_stay_at_its_limit_for_half_a_second_at_a_time(sign):
    story = Story()
    story.trips_after(0.5, "voltage limit", volts=sign * 9.81)
    story = Story()
    story.last(0.49, volts=sign * 10)
    story.last(0.6, volts=sign * 9.79)
    story.trips_after(0.5, "voltage limit", volts=sign * 10)


@both_ways
def test_an_arm_may_stick_under_a_small_voltage(sign):
    story = Story(tilt=HANGING, frozen="arm")
    story.last(10, 0.01, volts=sign * STICTION)
    story.trips_after(1, "arm's encoder is frozen", 0.01, volts=sign * (STICTION + 0.1))


@both_ways
@pytest.mark.parametrize(("volts", "seconds"), [(STICTION + 1, 0.1), (9, 0.06)])
@pytest.mark.parametrize("rested_before", [False, True])
def test_a_driven_arm_must_move_once_it_has_had_time_to_turn_round(sign, volts, seconds, rested_before):
    story = Story(tilt=HANGING, frozen="arm", volts=sign * volts)
    if rested_before:
        story.last(0.9 * seconds)
        story.step(arm=0.0015)
    story.trips_after(seconds, "arm's encoder is frozen")


@both_ways
@pytest.mark.parametrize(("tilt", "speed"), [(0.5, 0), (-2, 9)])
def test_the_volts_that_hold_the_arm_against_the_pendulum_are_trusted_to_a_half(sign, tilt, speed):
    unpowered, at_one_volt = (accelerations(dynamics_of(SRV02.rig), tilt, 0, speed, v)[0] for v in (0, 1))
    holding = unpowered / (unpowered - at_one_volt)
    story = Story(tilt=tilt, speed=speed, frozen="arm")
    doubtful = holding + sign * (abs(holding) / 2 + STICTION)
    story.last(0.5, volts=doubtful)
    story.trips_after(0.5, "arm's encoder is frozen", volts=doubtful + sign * 0.2)


def test_one_reading_after_a_stall_is_no_proof_of_a_frozen_arm():
    story = Story(tilt=HANGING, frozen="arm", volts=9)
    for _ in range(5):
        story.step(0.15)
    with pytest.raises(Trip, match=r"arm's \w+ \w+ frozen"):
        story.last(0.3, 0.15)


@both_ways
@pytest.mark.parametrize("tilt", [0.1, math.pi / 2], ids=["leaning", "level"])
@pytest.mark.parametrize("rested_before", [False, True])
def test_a_pendulum_cannot_rest_where_gravity_would_have_swung_it(sign, tilt, rested_before):
    falling = 1.5 * GRAVITY / ROD * (math.sin(tilt) - HELD)  # a uniform rod, hinged at its end
    seconds = max(1.2 / falling, math.sqrt(2 * 0.05 / falling))  # to reach both 1.2 rad/s and 0.05 rad
    story = Story(tilt=sign * tilt, frozen="pendulum")
    if rested_before:
        story.last(0.8 * seconds)
        story.step(tilt=sign * tilt + 1e-6)
    story.trips_after(seconds, "pendulum's encoder is frozen")


@both_ways
def test_dry_friction_may_hold_a_balanced_pendulum_a_few_counts_off_for_ever(sign):
    Story(tilt=sign * 0.04, frozen="pendulum", balancing=True).last(30, 0.01)


@both_ways
def test_a_hanging_pendulum_may_ignore_a_nudge_of_the_arm_but_not_a_jerk(sign):
    per_arm_speed = 1.5 * ARM / ROD  # the rod turns about its centre of percussion
    Story(tilt=HANGING, frozen="pendulum").last(1, arm_speed=sign * 1.25 / per_arm_speed)
    jerked = Story(tilt=HANGING, frozen="pendulum", arm_speed=sign * 1.32 / per_arm_speed)
    jerked.trips_after(0.05 / 1.28, "pendulum's encoder is frozen")


def test_a_pendulum_may_lean_at_rest_while_the_arm_accelerates_under_it():
    story = Story(tilt=0.5, frozen="pendulum")
    for _ in range(250):
        story.step(arm_speed=story.arm_speed - GRAVITY * math.tan(0.5) / ARM * STEP)
    story.trips_after(0.072, "pendulum's encoder is frozen")


@both_ways
def test_an_arm_that_rests_under_a_leaning_pendulum_is_frozen_unless_that_falls(sign):
    omega = math.sqrt(1.5 * GRAVITY / ROD)

    def leaning(by):
        story = Story(frozen="arm", balancing=True)
        story.last(2.1 / omega)
        story.tilt = sign * by
        return story

    leaning(0.007).last(5)
    leaning(0.009).trips_after(3 / omega, "leans without falling")
    falling = leaning(0.009)
    for step in range(round(4 / omega / STEP)):
        falling.step(tilt=sign * 0.009 * math.cosh(omega * step * STEP))
    Story(frozen="arm", balancing=True).last(5, tilt=sign * 0.02)  # it stuck as the arm came to rest


@both_ways
@pytest.mark.parametrize(("arm", "ending"), [(0.7, Fall), (0.5, Trip), (-0.7, Trip)])
def test_an_arm_that_is_driven_against_a_stop_has_only_fallen(sign, arm, ending):
    with pytest.raises(Trip, match=r"arm's \w+ \w+ frozen") as caught:
        Story(sign * arm, frozen="arm", balancing=True).last(0.2, volts=sign * 5)
    assert caught.type is ending


@both_ways
def test_a_rig_that_stands_quite_still_is_nudged_until_it_moves_or_cannot_have(sign):
    def stand(guards, seconds, arm=0.0):
        for _ in range(round(seconds / STEP)):
            guards.check((arm, 0.0), (0, 0, 0, 0), sign * 0.01, STEP, balancing=True)
        return guards.stillness.nudge

    guards = Story().guards
    assert (stand(guards, 0.5), stand(guards, 0.1)) == (0, pytest.approx(sign * 0.4, abs=0.01))
    assert stand(guards, 0.5, arm=0.0015) == 0
    stand(guards, (STICTION + 0.29) / 4, arm=0.0015)
    with pytest.raises(Trip, match=r"both.*frozen"):
        stand(guards, 0.01, arm=0.0015)


def test_a_pendulum_is_not_called_frozen_by_the_speeds_just_after_a_stall():
    story = Story(frozen="pendulum")
    story.step(0.19, speed=5)
    story.last(0.09)
    story.last(1, speed=0)


def test_a_noisy_encoder_is_frozen_although_its_readings_scatter():
    guards = Guards(load("srv02", ["plant.encoder_noise=0.01"]), (0, HANGING))

    def drive():
        for step in range(100):
            guards.check((0.02 * (-1) ** step, HANGING), (0, HANGING, 0, 0), 5, STEP, balancing=False)

    with pytest.raises(Trip, match=r"arm's \w+ \w+ frozen"):
        drive()


@pytest.mark.parametrize(("seconds", "mentioned"), [(0.4, False), (0.6, True)])
def test_a_fall_after_a_lasting_drift_mentions_it(seconds, mentioned):
    story = Story(balancing=True)
    story.guards.slip.check(0, 20)
    story.guards.slip.check(-0.04, seconds)
    with pytest.raises(Fall, match=r"arm speed.* 26 rad/s") as caught:
        story.step(arm_speed=26)
    assert ("slipping" in str(caught.value)) == mentioned


@both_ways
@pytest.mark.parametrize(("drift", "furthest"), [(0.1, 0.5), (-0.1, 0.6)])
def test_the_pendulums_limit_holds_whether_a_drift_is_a_touch_or_a_slip(sign, drift, furthest):
    story = Story(balancing=True)
    story.guards.slip.check(sign * drift, 6)
    story.step(tilt=sign * (furthest - 0.01))
    with pytest.raises(Fall, match="pendulum angle"):
        story.step(tilt=sign * (furthest + 0.01))


def test_a_motor_at_its_limit_while_balancing_is_a_fall():
    with pytest.raises(Fall, match="voltage limit"):
        Story(balancing=True).last(0.6, volts=10)


@both_ways
@pytest.mark.parametrize(("name", "limit"), [("arm", 1.5), ("tilt", 0.6), ("arm_speed", 25), ("speed", 40)])
def test_passing_a_limit_while_balancing_is_a_fall(sign, name, limit):
    story = Story(balancing=True)
    story.step(0.1, **{name: sign * limit})
    with pytest.raises(Fall, match=f"limit of {limit}"):
        story.step(**{name: sign * (limit + 0.01)})


@pytest.mark.parametrize(("name", "limit"), [("arm", 1.5), ("arm_speed", 25), ("speed", 40)])
def test_passing_a_limit_while_swinging_up_is_no_fall(name, limit):
    story = Story(tilt=HANGING)
    story.step(0.1, **{name: limit})
    with pytest.raises(Trip, match=f"limit of {limit}") as caught:
        story.step(**{name: limit + 0.01})
    assert caught.type is SuspectedFault


@both_ways
def test_an_arm_that_starts_beyond_its_limit_may_not_go_much_further(sign):
    story = Story(sign * 1.55)
    for angle in 1.41, 1.59:
        story.move_arm(sign * angle)
    with pytest.raises(Trip, match="arm angle"):
        story.move_arm(sign * 1.61)


@both_ways
def test_an_arm_that_has_come_well_back_has_its_usual_limit_again(sign):
    story = Story(sign * 1.55, HANGING)
    for angle in 1.39, 1.49:
        story.move_arm(sign * angle)
    with pytest.raises(Trip, match="arm angle"):
        story.move_arm(sign * 1.51)
