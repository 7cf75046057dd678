import pytest

from actuator_node.pendulum.slip_monitor import SlipMonitor
from actuator_node.trips import Trip

both_ways = pytest.mark.parametrize("sign", [1, -1])


def live_through(sign, *stages):
    """Each stage is a learnt zero, and the seconds for which it stays."""
    watch = SlipMonitor()
    for zero, seconds in stages:
        for _ in range(round(seconds / 0.1)):
            watch.check(sign * zero, 0.1)


@both_ways
@pytest.mark.parametrize(
    ("first", "harmless", "slipped"), [(0.02, 0.049, 0.051), (0.02, -0.029, -0.031), (0.2, 0.069, 0.071)]
)
def test_the_zero_may_find_its_place_and_then_not_leave_it_for_good(sign, first, harmless, slipped):
    stages = (first, 4.8), (0, 0.3), (harmless, 60)
    live_through(sign, *stages, (slipped, 7.9))
    with pytest.raises(Trip, match="upright has drifted"):
        live_through(sign, *stages, (slipped, 8.2))


@both_ways
def test_one_touch_after_another_is_no_slip_even_if_the_zero_has_not_come_all_the_way_back(sign):
    live_through(sign, (0, 6), *[(0.2, 6), (0.09, 1)] * 5)
    with pytest.raises(Trip, match="upright has drifted"):
        live_through(sign, (0, 6), (0.2, 6), (0.11, 3))


@both_ways
def test_a_touch_in_the_first_seconds_does_not_make_the_true_zero_a_slip(sign):
    live_through(sign, (0.035, 2), (-0.1, 4), (0.035, 60))
