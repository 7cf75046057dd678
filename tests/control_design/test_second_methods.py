import itertools

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import fadeloop
from tests.support.problems import designed, random_settings

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("method", ["burst", "lmi", "exact", "bernoulli"])
def test_one_perfect_state_is_the_ordinary_regulator(method):
    values = {**random_settings(1, N=1), "channel.delivery": 1}
    found = designed(values, control__method=method)
    gain, riccati, _ = control.dlqr(
        *(values[f"plant.{name}"] for name in "AB"), *(np.diag(values[f"control.{name}"]) for name in "QR")
    )
    np.testing.assert_allclose(found.gains[0], -gain, atol=1e-5)
    assert found.expected_cost == approx(np.diag(riccati) @ values["plant.noise"])
    closed = values["plant.A"] + values["plant.B"] @ found.gains[0]
    moment = control.dlyap(closed, np.diag(values["plant.noise"]))
    np.testing.assert_allclose(found.second_moment, moment, atol=1e-7)
    np.testing.assert_allclose(found.published_second_moment, moment, atol=1e-7)


def test_the_reduced_radius_is_that_of_the_papers_full_matrix():
    scenario = fadeloop.load_scenario(None, {**random_settings(2, n=2, N=2), "control.max_burst": 3})
    found, problem = fadeloop.design(scenario), scenario.problem
    A, B, P0, P1 = (
        problem.plant.A,
        problem.plant.B,
        problem.channel.drop_matrix,
        problem.channel.delivery_matrix,
    )
    power, modes = np.linalg.matrix_power, list(itertools.product(range(2), range(4), range(2)))

    def block(source, target):
        (i1, length, i0), (j1, n, j0) = source, target
        before = P1 @ power(P0, length)
        chance = before[i0, j0] * P1[j0, i1] / (before @ P1)[i0, i1] * (power(P0, n) @ P1)[i1, j1]
        reach = sum(power(A, n - r) @ B * problem.phi**r for r in range(n + 1))
        closed = power(A, n + 1) + reach @ found.gains[j0]
        return chance * np.kron(closed, closed)

    full = np.block([[block(source, target) for source in modes] for target in modes])
    assert found.rho_burst == approx(np.abs(np.linalg.eigvals(full)).max(), rel=1e-9)


@pytest.mark.parametrize("method", ["exact", "burst"])
def test_the_expected_total_is_the_mean_over_every_channel_path(method):
    values = {**random_settings(3, N=2), "control.horizon": 5, "control.method": method}
    scenario = fadeloop.load_scenario(None, values)
    found, problem = fadeloop.design(scenario), scenario.problem
    plant, channel, Q, R = problem.plant, problem.channel, problem.Q, problem.R
    n, m = plant.B.shape

    def onward(tick, theta, moment):
        """`moment` is E[z zᵀ] along this path, for z = (x, last u)."""
        cost = np.trace(Q @ moment[:n, :n])
        for state, delivered in itertools.product(range(2), (0, 1)) if tick < 5 else ():
            gain = found.schedule[tick, theta]
            u = np.hstack([gain * delivered, np.diag(problem.phi) * (1 - delivered)])
            step = np.vstack([np.hstack([plant.A, np.zeros((n, m))]) + plant.B @ u, u])
            after = step @ moment @ step.T + np.pad(plant.noise, (0, m))
            chance = (channel.delivery_matrix if delivered else channel.drop_matrix)[theta, state]
            cost += chance * (np.trace(R @ u @ moment @ u.T) + onward(tick + 1, state, after))
        return cost

    start = np.pad(np.outer(problem.x0, problem.x0), (0, m))
    assert found.expected_cost == approx(sum(channel.initial[i] * onward(0, i, start) for i in range(2)))
    assert found.expected_cost >= designed(values, control__method="exact").expected_cost


@settings(max_examples=15)
@given(seeds)
def test_the_three_methods_agree_where_the_margin_is_small(seed):
    burst, lmi, exact = (
        designed(random_settings(seed), control__method=name) for name in ("burst", "lmi", "exact")
    )
    assert burst.burst_margin < 0.5 and burst.residual < 1e-10 and exact.residual < 1e-10
    np.testing.assert_allclose(burst.gains, exact.gains, atol=1e-6)
    np.testing.assert_allclose(lmi.gains, exact.gains, atol=1e-4)


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds, st.sampled_from([1e-3, 1e-1]))
def test_no_perturbed_gain_costs_less(seed, size):
    values = random_settings(seed)
    best = designed(values, control__method="exact")
    nudged = best.gains + size * np.random.default_rng(seed).standard_normal(best.gains.shape)
    other = designed(values, control__gains=nudged)
    assert not other.stable or other.expected_cost > best.expected_cost


@pytest.mark.parametrize("method", ["burst", "exact"])
def test_a_long_horizon_starts_with_the_constant_gains_and_costs_as_much_a_tick(method):
    values = {**random_settings(4), "control.method": method}
    long, longer = (designed(values, control__horizon=ticks) for ticks in (300, 301))
    constant = designed(values)
    np.testing.assert_allclose(long.gains, constant.gains, atol=1e-8)
    assert longer.expected_cost - long.expected_cost == approx(constant.expected_cost)


@pytest.mark.slow
def test_the_iterative_solvers_of_a_large_problem_agree_with_each_other():
    values = random_settings(5, n=12, m=3, N=6)
    burst, exact = designed(values), designed(values, control__method="exact")
    np.testing.assert_allclose(burst.gains, exact.gains, atol=1e-6)
    no_effort = designed(values, control__gains=exact.gains, control__R=1e-12)
    assert np.diag(exact.second_moment) @ values["control.Q"] == approx(no_effort.expected_cost)


@pytest.mark.slow
def test_the_best_phi_beats_a_grid_and_keeps_to_its_bound():
    scenario = fadeloop.load_scenario(None, random_settings(6))
    grid = fadeloop.sweep(
        scenario, [list(pair) for pair in itertools.product(np.linspace(0, 1, 9), repeat=2)]
    )
    cheapest, steadiest = fadeloop.best_phi(scenario), fadeloop.best_phi(scenario, "radius")
    assert cheapest.expected_cost <= min(point.expected_cost for point in grid)
    assert steadiest.rho_exact <= min(point.rho_exact for point in grid) + 1e-9
    bound = (cheapest.rho_exact + steadiest.rho_exact) / 2
    between = fadeloop.best_phi(scenario, max_radius=bound)
    assert between.rho_exact <= bound
    assert between.expected_cost <= min(point.expected_cost for point in grid if point.rho_exact <= bound)
    with pytest.raises(fadeloop.NoDesignError, match=r"no Φ.*radius"):
        fadeloop.best_phi(scenario, max_radius=steadiest.rho_exact * 0.9)
