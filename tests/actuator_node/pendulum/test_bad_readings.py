import math

import pytest

from actuator_node.pendulum.bad_readings import OutlierFilter, least_jumps
from actuator_node.trips import Trip
from runtime.scenario.build import load

STEP = 0.002
both_ways = pytest.mark.parametrize("sign", [1, -1])


def believed(readings, speed=0.0, elapsed=STEP):
    """The estimate lags: it expects 0 throughout."""
    screen = OutlierFilter("arm", 0.03, 0.0)
    return [screen.believed(reading, 0.0, speed, elapsed) for reading in readings]


@both_ways
@pytest.mark.parametrize(
    ("speed", "elapsed", "believable", "jump"),
    [(0, 0.001, 0.030, 0.031), (0, 0.02, 0.185, 0.195), (10, 0.002, 0.080, 0.083)],
    ids=["at rest", "after a stall", "at speed"],
)
def test_a_reading_that_no_motion_explains_is_replaced(sign, speed, elapsed, believable, jump):
    assert believed([sign * believable], sign * speed, elapsed) == [sign * believable]
    assert believed([sign * jump], sign * speed, elapsed) == [sign * speed * elapsed]


@both_ways
def test_three_bad_readings_are_ridden_through_and_a_lasting_jump_is_not(sign):
    assert believed([sign * 0.04] * 3 + [0.001]) == [0, 0, 0, 0.001]
    with pytest.raises(Trip, match=r"arm.*jumped.*0\.04"):
        believed([sign * 0.04] * 4)


def test_the_way_back_from_a_reading_that_was_a_little_off_is_no_jump():
    assert believed([0.03, -0.005, -0.005]) == [0.03, -0.005, -0.005]


@both_ways
def test_a_hard_blow_is_believed_from_its_second_step(sign):
    readings = [sign * 0.05 * step for step in range(1, 9)]
    assert believed(readings) == [0, *readings[1:]]
    with pytest.raises(Trip, match="jumped"):  # no hand can give 100 rad/s
        believed([4 * reading for reading in readings])


def test_a_bad_reading_a_second_is_borne_and_ten_are_not():
    assert set(believed(([1.0] + [0.0] * 499) * 20)) == {0}
    believed(([1.0] + [0.0] * 49) * 10)
    with pytest.raises(Trip, match=r"again.*plant\.encoder_noise"):
        believed(([1.0] + [0.0] * 49) * 12)


def test_coarse_and_noisy_encoders_may_move_further():
    assert least_jumps(load("srv02", ["plant.counts_per_rev=400"]).rig) == pytest.approx(
        [3 * math.tau / 400] * 2
    )
    arm, pendulum = least_jumps(load("srv02", ["plant.encoder_noise=[0, 0.01]"]).rig)
    assert (arm, pendulum) == (0.03, pytest.approx(0.104, abs=1e-3))
