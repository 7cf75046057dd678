import re
from dataclasses import replace

import control
import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import fadeloop
from control_design.verdict import judge, mean_cost_over
from fadeloop.api.planning import make_plan
from fadeloop.cli.app import app
from runtime.model.sensing.stale import Stale
from runtime.scenario.parts import loop_of
from runtime.scenario.plan import RunOptions
from tests.support.problems import GENTLE_LINK, designed, paper, random_settings

METHODS = ["burst", "lmi", "exact", "bernoulli"]
OUTPUTS = {"plant.C": [[1, 0, 1], [0, 1, 0]], "plant.measurement_noise": [0.5, 0.2]}
LOSSY = {**random_settings(7, N=2), "channel.delivery": [0.3, 0.8], "control.method": "exact"}


@pytest.mark.parametrize("method", ["exact", "burst"])
@pytest.mark.parametrize(
    ("length", "gain", "radius", "cost"),
    [
        (2, [0.078105, -3.993320, 0.271185, -0.465979], 0.856034, 2.987428e-6),
        (3, [0.078029, -3.990085, 0.271033, -0.465712], 0.854656, 2.979971e-6),
        (8, [0.077942, -3.989651, 0.270982, -0.465650], 0.854445, 2.978845e-6),
    ],
)
def test_packets_on_the_papers_plant(method, length, gain, radius, cost):
    found = paper(**GENTLE_LINK, control__phi=0, control__method=method, control__packet_length=length)
    assert (found.gains.shape, found.packet_gains.shape) == ((4, 1, 4), (4, length, 1, 4))
    assert found.gains[0, 0] == approx(gain, abs=2e-6)
    assert found.rho_exact == approx(radius, abs=1e-6)
    assert found.expected_cost == approx(cost, abs=1e-12)


def test_both_angles_measured_on_the_papers_plant():
    full = paper(**GENTLE_LINK, control__phi=0)
    found = paper(**GENTLE_LINK, control__phi=0, plant__C=np.eye(2, 4), plant__measurement_noise=2e-7)
    assert found.expected_cost == approx(1.341160e-3, abs=1e-9)
    np.testing.assert_array_equal(found.gains, full.gains)


def simulated(problem, packet_gains, runs=4000, ticks=150, settle=50):
    """Each run's mean cost, and E[x xᵀ]. It keeps a queue of inputs, and a filter from python-control."""
    draw, plant, channel, outputs = np.random.default_rng(0), problem.plant, problem.channel, problem.outputs
    x, theta = np.zeros((runs, plant.states)), np.zeros(runs, int)
    estimate, queue = x.copy(), np.zeros((runs, *packet_gains.shape[1:3]))
    costs, moment = np.zeros(runs), 0
    if outputs:
        before = control.dlqe(plant.A, np.eye(plant.states), outputs.C, plant.noise, outputs.noise)[1]
        gain = before @ outputs.C.T @ np.linalg.inv(outputs.C @ before @ outputs.C.T + outputs.noise)

    def noise(covariance):
        return draw.standard_normal((runs, len(covariance))) @ np.linalg.cholesky(covariance).T

    for tick in range(settle + ticks):
        estimate = estimate + ((x - estimate) @ outputs.C.T + noise(outputs.noise)) @ gain.T if outputs else x
        command = np.einsum("rsux,rx->rsu", packet_gains[theta], estimate)
        theta = (draw.random((runs, 1)) > channel.transition.cumsum(axis=1)[theta]).sum(axis=1)
        waiting = np.concatenate([queue[:, 1:], queue[:, -1:] * problem.phi], axis=1)
        queue = np.where((draw.random(runs) < channel.delivery[theta])[:, None, None], command, waiting)
        u = queue[:, 0]
        if tick >= settle:
            costs += ((x @ problem.Q * x).sum(axis=1) + (u @ problem.R * u).sum(axis=1)) / ticks
            moment += x.T @ x / (runs * ticks)
        x = x @ plant.A.T + u @ plant.B.T + noise(plant.noise)
        estimate = estimate @ plant.A.T + u @ plant.B.T
    return costs, moment


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("length", "outputs"), [(3, {}), (1, OUTPUTS), (2, OUTPUTS)])
def test_the_exact_cost_is_that_of_a_simulation_with_two_inputs(length, outputs):
    scenario = fadeloop.load_scenario(None, {**LOSSY, **outputs, "control.packet_length": length})
    found = fadeloop.design(scenario)
    costs, moment = simulated(scenario.problem, found.packet_gains)
    error = costs.std() / len(costs) ** 0.5
    assert found.expected_cost == approx(costs.mean(), abs=4 * error)
    assert abs(designed(LOSSY).expected_cost - found.expected_cost) > 12 * error
    np.testing.assert_allclose(found.second_moment, moment, atol=0.02 * moment.max())
    assert mean_cost_over(loop_of(scenario), found.schedule, 1000) == approx(found.expected_cost, rel=0.01)


def test_no_other_plan_costs_less():
    values = {**LOSSY, "control.packet_length": 3}
    best = designed(values)
    assert designed(values, control__gains=best.packet_gains).expected_cost == approx(best.expected_cost)
    for nudge in 1e-3 * np.random.default_rng(0).standard_normal((5, *best.packet_gains.shape)):
        assert designed(values, control__gains=best.packet_gains + nudge).expected_cost > best.expected_cost


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("delivery", [1, 1 - 1e-9])
def test_on_a_perfect_link_the_plan_is_the_regulators_own_path(method, delivery):
    values = {**random_settings(1, N=1), "channel.delivery": delivery, "control.packet_length": 14}
    found, A, B = designed(values, control__method=method), values["plant.A"], values["plant.B"]
    gain = -control.dlqr(A, B, np.diag(values["control.Q"]), np.diag(values["control.R"]))[0]
    path = [gain @ np.linalg.matrix_power(A + B @ gain, step) for step in range(14)]
    np.testing.assert_allclose(found.packet_gains[0], path, atol=1e-5)


@pytest.mark.parametrize("method", ["exact", "burst"])
def test_a_long_horizon_starts_with_the_constant_plan(method):
    values = {**LOSSY, **OUTPUTS, "control.method": method, "control.packet_length": 3}
    long, longer = (designed(values, control__horizon=ticks) for ticks in (100, 101))
    constant = designed(values)
    assert long.schedule.shape == (100, 2, 6, 3)
    np.testing.assert_allclose(long.packet_gains, constant.packet_gains, atol=1e-6)
    assert longer.expected_cost - long.expected_cost == approx(constant.expected_cost)


def test_a_reading_of_no_age_changes_nothing_for_a_packet():
    scenario = fadeloop.load_scenario(None, {**LOSSY, "control.packet_length": 2})
    found = fadeloop.design(scenario)
    loop = loop_of(scenario)
    aged = (replace(loop, sensing=Stale(loop.problem.plant, loop.sensing, age)) for age in (0, 0.5))
    fresh, stale = (judge(each, found.schedule) for each in aged)
    assert fresh.expected_cost == approx(found.expected_cost)
    assert not stale.stable or stale.expected_cost > 1.01 * found.expected_cost


def test_a_plan_raises_the_critical_loss_toward_that_of_the_margin():
    values = {"plant.A": np.diag([1.3, -1.2]), "plant.B": [[1], [1]], "channel.loss": 0.1, "control.phi": 0}
    one, two, four = (designed(values, control__packet_length=each).critical_loss for each in (1, 2, 4))
    assert one == approx((1.3 * 1.2) ** -2, abs=1e-4)
    assert one + 0.01 < two <= four + 1e-6 <= 1.3**-2 + 1e-6


def test_the_best_phi_with_packets_and_outputs_beats_a_grid():
    values = {**random_settings(7, m=1, N=2), **OUTPUTS, "control.packet_length": 2}
    scenario = fadeloop.load_scenario(None, values)
    grid = fadeloop.sweep(scenario, np.linspace(0, 1, 8))
    assert fadeloop.best_phi(scenario).expected_cost <= min(
        each.expected_cost for each in grid if each.stable
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gains.json", "gains.mat"])
def test_saved_packets_load_back(tmp_path, name):
    result = CliRunner().invoke(
        app,
        ["design", "paper", "--details", "--set", "control.packet_length=3", "--out", str(tmp_path / name)],
    )
    assert "θ = 3, step 2" in result.stdout
    given = paper(control__packet_length=3, control__gains=str(tmp_path / name))
    assert given.method == "given"
    np.testing.assert_allclose(given.schedule, paper(control__packet_length=3).schedule)


def test_a_reference_leaves_the_gains_and_the_cost_as_they_are():
    plain = designed(LOSSY)
    wave = {
        "reference.state": 0,
        "reference.shape": "square",
        "reference.amplitude": 2,
        "reference.period": 4,
    }
    found = designed({**LOSSY, **wave})
    np.testing.assert_array_equal(found.gains, plain.gains)
    assert found.expected_cost == plain.expected_cost
    assert re.search(r"reference.*still", found.verdict[-1])


def test_a_law_gets_no_verdict(tmp_path):
    (tmp_path / "law.py").write_text("class Law: ...")
    scenario = fadeloop.load_scenario("paper", {"control.law": f"{tmp_path / 'law.py'}:Law"})
    for study in (fadeloop.design, fadeloop.best_phi, lambda each: fadeloop.sweep(each, [0.5])):
        with pytest.raises(fadeloop.NoDesignError, match=r"unjudged.*fadeloop simulate"):
            study(scenario)
    assert make_plan(scenario, RunOptions()).verdict["stable"] is None
