"""Simulated runs of a twin start as live ones do, and each has a day of its own."""

import math

import numpy as np
import pytest

import fadeloop
from fadeloop.reports.words.simulation import risk_check_sentence
from fadeloop.studies.risk_check import check_risk, seen_in_time
from fadeloop.studies.simulation.engine import Simulator
from runtime.errors import InputError
from runtime.scenario.build import load
from runtime.scenario.settings import Variation
from tests.support.bench import Bench, plan_for
from tests.support.mishaps import bench_for

NO_VARIATION = [f"plant.variation.{key}=0" for key in Variation.model_fields]
FADES = "channel.gilbert_elliott={to_bad=0.05, to_good=0.22}"


def falls(name, *overrides, runs=200, duration=10):
    return fadeloop.simulate(load(name, overrides), runs, duration=duration, seed=1, costs_only=True).falls


@pytest.mark.parametrize("name", ["qube", "srv02"])
@pytest.mark.parametrize("start", [["plant.start=hanging"], ["plant.start=upright", "plant.x0=0"]])
def test_with_no_gain_nothing_holds_it_up(name, start):
    assert falls(name, "control.gains=[0, 0, 0, 0]", "channel.loss=0", *start, duration=5) > 190


@pytest.mark.slow
def test_a_qube_outlives_no_burst_that_is_far_longer_than_its_fall_takes():
    scenario = load("qube")
    per_tick = math.log(np.abs(np.linalg.eigvals(scenario.problem.plant.A)).max())
    from_one_count = math.log(scenario.state_limits[1] / scenario.rig.radians_per_count[1]) / per_tick
    survived = fadeloop.simulate(scenario, 16, duration=1, seed=1).burst_survived
    assert from_one_count / 3 < survived < from_one_count


@pytest.mark.slow
def test_simulated_runs_are_handed_over_as_far_from_rest_as_live_ones():
    live = [Bench(plan_for("qube", duration=0.02, seed=seed)).run().ticks[0].x for seed in range(4)]
    simulator = Simulator(load("qube"), None)
    simulated = simulator.begin(simulator.parameter_draws(np.random.default_rng(1), 100, 1)).state[:, 4:8, 0]
    ratios = np.sqrt(np.square(simulated).mean(axis=0) / np.square(live).mean(axis=0))
    assert ((ratios > 0.25) & (ratios < 4)).all()


@pytest.mark.slow
def test_what_varies_between_days_raises_the_risk():
    assert falls("qube", FADES, runs=400) > 1.3 * falls("qube", FADES, *NO_VARIATION, runs=400)


@pytest.mark.slow
def test_a_steady_torque_that_the_model_knows_is_cancelled():
    level = falls("qube", FADES, *NO_VARIATION)
    assert falls("qube", FADES, *NO_VARIATION, "plant.model.steady_torque=1.3e-3") < 1.5 * level  # 0.2 V


@pytest.mark.slow
def test_the_loop_learns_a_steady_torque_that_its_model_lacks():
    def mean_command(volts):
        bench = bench_for("qube3", "channel.loss=0", "plant.options={flaws=false}", duration=6)
        write = bench.driver.write
        bench.at_tick[0] = lambda: setattr(bench.driver, "write", lambda now, u: write(now, [u[0] + volts]))
        return np.mean([row.u[0] for row in bench.run().ticks[-120:]])

    assert abs(mean_command(0.2) - mean_command(0)) < 0.06


@pytest.mark.slow
def test_an_unmeasured_rig_is_said_to_be():
    def warnings(*more):
        scenario = load("qube", ["plant.driver=quanser", *more])
        return " ".join(fadeloop.simulate(scenario, 4, duration=1, costs_only=True).warnings)

    assert "rig identify" in warnings()
    assert "rig identify" not in warnings("plant.fit_quality=[0.95, 0.95]")


def test_noise_is_stated_in_radians_and_only_for_encoders():
    with pytest.raises(InputError, match=r"plant\.encoder_noise.*radians"):
        load("qube", ["plant.encoder_noise=1"])
    assert "plant.encoder_noise has no effect" in " ".join(load("paper", ["plant.encoder_noise=0.01"]).notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seen", "verdict", "words"),
    [
        (
            (0.1, 0.4),
            "agrees",
            "within 5 s is 1",
        ),
        ((0.0, 0.95), "agrees", "too little evidence"),
        ((0.6, 0.9), "too hopeful", "more falls"),
        ((0.0, 0.03), "too gloomy", "fewer falls"),
    ],
)
def test_falls_are_held_against_the_prediction(seen, verdict, words):
    check = check_risk(load("srv02", ["channel.loss=0.5"]), 5, seen)
    assert check.verdict == verdict and words in risk_check_sentence(check)


def test_a_law_is_not_imported_to_get_a_prediction(tmp_path):
    (tmp_path / "law.py").write_text("raise SystemExit")
    check = check_risk(load("srv02", [f"control.law={tmp_path}/law.py:Law"]), 5, (0, 1))
    assert check.verdict == "not simulated" and "only `fadeloop simulate`" in risk_check_sentence(check)


def test_the_interval_of_a_count_is_the_textbooks():
    low, high = -np.log1p(-np.array(seen_in_time(3, 100, 1))) * 100
    assert (low, high) == pytest.approx((0.619, 8.767), abs=1e-3)
