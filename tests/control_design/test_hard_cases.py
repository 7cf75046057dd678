import numpy as np
import pytest
from pytest import approx

import fadeloop
from tests.support.problems import GENTLE_LINK, designed, paper, random_settings

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", ["burst", "lmi", "exact", "bernoulli"])


@every_method
@pytest.mark.parametrize("mode", [1, 1.2])
def test_an_unstabilisable_plant_is_named(method, mode):
    values = {"plant.A": [[mode, 0], [0, 0.5]], "plant.B": [0, 1], "channel.loss": 0.1}
    with pytest.raises(fadeloop.NoDesignError, match="not stabilisable"):
        designed(values, control__method=method)


@pytest.mark.parametrize("method", ["burst", "exact"])
def test_a_link_too_poor_for_the_plant_is_named_though_its_margin_is_below_one(method):
    values = {"plant.A": [[1.4, 0], [0, -1.4]], "plant.B": [1, 1], "channel.loss": 0.4}
    with pytest.raises(fadeloop.NoDesignError, match="loses too much"):
        designed(values, control__method=method)


@every_method
def test_a_state_that_never_delivers_and_one_that_no_delivery_can_follow(method):
    channel = {"channel.transition": [[0.9, 0.1, 0], [0, 0, 1], [1, 0, 0]], "channel.delivery": [1, 0.5, 0]}
    values = {**random_settings(1), **channel}
    found, best = designed(values, control__method=method), designed(values, control__method="exact")
    assert found.stable and np.isfinite(found.gains).all()
    assert found.expected_cost == approx(best.expected_cost, rel=0.05 if method == "bernoulli" else 1e-6)


def test_a_nearly_dead_link():
    values = {**random_settings(2, growth=1.001), "channel.loss": 0.99}
    values = {
        key: value for key, value in values.items() if key not in ("channel.transition", "channel.delivery")
    }
    burst, exact = (
        designed(values, control__phi=0.5),
        designed(values, control__phi=0.5, control__method="exact"),
    )
    assert burst.max_burst > 3000 and burst.stable
    assert burst.expected_cost == approx(exact.expected_cost)
    with pytest.raises(fadeloop.NoDesignError, match="The cure is"):
        paper(channel__loss=0.99, safety__state_limits=0)


@every_method
def test_a_singular_q_still_stabilises_what_it_cannot_see(method):
    values = {"plant.A": [[1.2, 0], [0, 0.5]], "plant.B": [1, 1], "channel.loss": 0.1, "control.Q": [0, 1]}
    assert designed(values, control__method=method).stable


def test_an_unweighted_integrator_is_pointed_out():
    found = paper(**GENTLE_LINK, control__Q=[0, 5, 1, 1])
    assert "marginal" in found.verdict[0] and "will drift" in found.verdict[-1]
    assert not found.stable and found.second_moment is None


@every_method
def test_a_stable_plant_with_no_state_weight_needs_no_control(method):
    found = designed(random_settings(3, growth=0.5), control__Q=0, control__method=method)
    assert found.stable and np.abs(found.gains).max() < 1e-6


@every_method
def test_the_answer_does_not_depend_on_units(method):
    values = random_settings(4)
    x, u = np.array([1e-9, 1, 1e8]), np.array([1e6, 1e-5])
    other = {
        **values,
        "plant.A": values["plant.A"] * x[:, None] / x,
        "plant.B": values["plant.B"] * x[:, None] / u,
        "plant.noise": values["plant.noise"] * x**2,
        "control.Q": values["control.Q"] / x**2,
        "control.R": values["control.R"] / u**2,
    }
    plain, scaled = (designed(each, control__method=method) for each in (values, other))
    np.testing.assert_allclose(scaled.gains * x / u[:, None], plain.gains, atol=1e-4)
    assert (scaled.expected_cost, scaled.rho_exact) == approx(
        (plain.expected_cost, plain.rho_exact), rel=1e-4
    )


@pytest.mark.slow
def test_absurd_gains_and_horizons_give_no_nan():
    found = paper(control__gains=[0, 1e90, 0, 0], control__horizon=50).as_dict()
    assert (found["stable"], found["expected_cost"], found["published_cost"]) == (False, None, None)
    with pytest.raises(fadeloop.NoDesignError, match=r"Shorten control\.horizon"):
        paper(control__method="exact", control__horizon=10_000)


def test_a_problem_past_the_size_limit_is_refused():
    with pytest.raises(fadeloop.NoDesignError, match="the limit is"):
        designed(random_settings(1, n=60, m=4, N=30))
