import numpy as np
import pytest
from pytest import approx

import fadeloop
from fadeloop.studies.paper import published
from runtime.model.arrays import spectral_radius
from tests.support.problems import GENTLE_LINK, paper

X0 = [0, 0.174, 0, 0.767]


@pytest.mark.parametrize("method", ["burst", "lmi"])
@pytest.mark.parametrize(
    ("phi", "gain", "rho_burst", "rho_exact", "cost"),
    [
        (0.921, [0.001538, -2.471896, 0.148793, -0.268961], 0.979943, 1.092976, 0.007691683),
        (0, [0.011000, -4.528464, 0.275168, -0.494649], 0.983706, 1.092097, 0.000505),
    ],
)
def test_the_papers_designs(method, phi, gain, rho_burst, rho_exact, cost):
    found = paper(control__phi=phi, control__method=method)
    assert found.gains[0, 0] == approx(gain, abs=2e-6)
    assert (found.rho_burst, found.rho_exact) == approx((rho_burst, rho_exact), abs=2e-6)
    assert found.published_cost == approx(cost, abs=5e-7)
    assert (found.max_burst, found.stable, found.expected_cost) == (27, False, None)
    assert found.burst_margin == approx(1.0916, abs=5e-5)


def test_the_factors_of_the_margin():
    problem = fadeloop.load_scenario("paper").problem
    assert spectral_radius(problem.channel.drop_matrix) == approx(0.27129, abs=5e-6)
    assert spectral_radius(problem.plant.A) == approx(2.00593, abs=5e-6)


@pytest.mark.slow
def test_costs_against_phi_and_against_l():
    points = fadeloop.sweep(fadeloop.load_scenario("paper"), [0.1, 0.3, 0.5, 0.7, 0.9, 1])
    costs = [0.000511, 0.000562, 0.000710, 0.001195, 0.005389, 0.519529]
    assert [point.published_cost for point in points] == approx(costs, abs=1e-6)
    assert points[-1].rho_burst == approx(0.992784, abs=1e-6)
    by_length = [paper(control__phi=0, control__max_burst=L).published_cost for L in (20, 27, 40)]
    assert by_length == approx([0.000198, 0.000505, 0.003098], abs=1e-6)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("x0", "cost"), [(X0, 1988.980076), (0, 3.416528)])
def test_the_finite_horizon_cost(x0, cost):
    assert paper(control__horizon=720, plant__x0=x0).published_cost == approx(cost, abs=2e-6)


@pytest.mark.slow
def test_the_baselines():
    radii = [
        paper(control__phi=0, control__gains=gains).rho_burst
        for gains in (published.BERNOULLI_GAIN, published.MARKOVIAN_GAINS)
    ]
    assert radii == approx([1.042846, 0.999749], abs=2e-6)
    right, printed = (
        paper(control__phi=0, control__method="bernoulli", channel__loss=1 - 0.908862**power).gains[0]
        for power in (1, 2)
    )
    assert right[0] == approx([0.066722, -4.209883, 0.278756, -0.482526], abs=2e-6)
    assert printed[0] == approx(published.BERNOULLI_GAIN, abs=2e-6)
    assert paper(control__phi=0, control__gains=right).rho_burst == approx(1.2414, abs=1e-4)
    with pytest.raises(fadeloop.NoDesignError, match=r"burst margin .* 1\.0916"):
        paper(control__phi=0, control__method="exact")


@pytest.mark.parametrize(
    ("phi", "gain", "radius", "cost", "published_cost"),
    [
        (0, [0.065986, -4.188368, 0.277238, -0.480230], 0.871725, 3.114564e-6, 5.119308e-6),
        (0.5, [0.059781, -3.819547, 0.252976, -0.437772], 0.861113, 3.090294e-6, 5.091723e-6),
    ],
)
def test_the_exact_model(phi, gain, radius, cost, published_cost):
    exact = paper(**GENTLE_LINK, control__phi=phi, control__method="exact")
    assert exact.gains[0, 0] == approx(gain, abs=2e-6)
    assert exact.stable and exact.rho_exact == approx(radius, abs=2e-6)
    assert (exact.expected_cost, exact.published_cost) == approx((cost, published_cost), rel=2e-6)
    np.testing.assert_allclose(paper(**GENTLE_LINK, control__phi=phi).gains, exact.gains, atol=2e-5)


def test_the_exact_optimum_over_six_ticks():
    found = paper(
        **GENTLE_LINK,
        control__phi=0.5,
        control__method="exact",
        control__horizon=6,
        plant__noise=0,
        plant__x0=X0,
    )
    assert found.expected_cost == approx(66.820520, abs=2e-6)


def test_the_gain_with_no_loss():
    gains = paper(channel__delivery=[1, 1, 1, 1]).gains
    assert gains[2, 0] == approx([0.077942, -3.989651, 0.270982, -0.465650], abs=2e-6)


def test_the_papers_gains_drop_a_physical_pendulum():
    found = [
        fadeloop.design(fadeloop.load_scenario("srv02", {"control.gains": gains[0]}))
        for gains in (published.GAINS[0], published.GAINS[0.921])
    ]
    assert [each.rho_perfect for each in found] == approx([1.30, 1.53], abs=0.005)
    assert "perfect link" in found[0].verdict[1]
