"""On a fitted chain the risk is what the survey vouches for, and a long outage does not stop a design."""

import json
import math

import pytest
from pytest import approx
from scipy.stats import chi2

import fadeloop
from fadeloop.studies.ranking import Candidate, Comparability, rank
from tests.support.processes import sets
from tests.support.traces import UNSTABLE_PLANT

CHAIN = {"channel.gilbert_elliott": {"to_bad": 0.001, "to_good": 0.99}}
HOUR = {"channel.packets": 36_000, "channel.rate_hz": 10}
CART_POLE = """rate_hz = 20
channel.gilbert_elliott = { to_bad = 0.0833, to_good = 0.3333 }
control = { Q = [1, 10, 1, 1], R = 0.1, method = "exact" }
safety = { state_limits = [2.4, 0.6, 0, 0], max_silence = 5 }
[plant]
continuous = true
A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -0.7178, 0, 0], [0, 15.7917, 0, 0]]
B = [0, 0, 0.97561, -1.46341]
noise = [0, 0, 1e-4, 4e-4]
x0 = [0, 0.05, 0, 0]
input_limit = 10
"""


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "s.toml").write_text(UNSTABLE_PLANT)
    return lambda settings: fadeloop.load_scenario(tmp_path / "s.toml", settings)


def simulated(scenario):
    return fadeloop.simulate(scenario, 200, seed=1)


def poisson_limit(count):
    return chi2.ppf(0.975, 2 * count + 2) / 2


@pytest.mark.parametrize(("bursts", "counted"), [([], 0), ([[1, 30], [2, 4]], 0), ([[1, 30], [40, 3]], 3)])
def test_the_upper_end_is_the_poisson_bound_on_the_long_outages(plant, bursts, counted):
    study = simulated(plant(CHAIN | HOUR | {"channel.bursts": bursts}))
    assert study.mean_time_to_fall_interval[0] == approx(3600 / poisson_limit(counted), rel=0.01)
    assert study.fall_interval[1] == approx(1 - math.exp(-poisson_limit(counted) / 60), rel=0.01)
    assert study.model_fall_interval[1] < 1e-4 and 0.5 <= study.survival_time <= 0.8
    assert (study.mean_time_to_fall_interval[1] or math.inf) > 3600 / max(counted, 1)


def test_an_outage_that_was_only_just_survived_counts_against_the_link(plant):
    clean, near = (simulated(plant(CHAIN | HOUR | {"channel.bursts": each})) for each in ([], [[6, 20]]))
    assert near.survival_time >= 0.6 and near.fall_interval[1] > 2 * clean.fall_interval[1]


def test_a_file_of_an_earlier_release_is_bounded_by_its_packets(plant):
    assert simulated(plant(CHAIN | HOUR)).mean_time_to_fall_interval[0] == approx(
        3600 / poisson_limit(0), rel=0.01
    )
    bursty = simulated(plant({"channel.gilbert_elliott": {"to_bad": 0.001, "to_good": 0.1}} | HOUR))
    assert bursty.fall_interval[1] > bursty.model_fall_interval[1] > 0.1


def test_falls_that_no_outage_explains_keep_a_lower_end(plant):
    study = simulated(plant(CHAIN | HOUR | {"channel.bursts": [], "safety.state_limits": 1}))
    assert study.falls > 100 and study.fall_interval[0] > 0.1


def test_a_new_chain_forgets_the_survey(plant):
    surveyed = plant(CHAIN | HOUR | {"channel.bursts": [[40, 3]]})
    assert simulated(fadeloop.load_scenario(surveyed, {"channel.loss": 0.01})).surveyed is None


def test_the_survey_leads_and_a_chain_without_one_is_called_a_model(cli, plant):
    def answer(*settings):
        out = cli("simulate", "s.toml", "--runs", 200, *sets("channel.loss=0.001", *settings))[1]
        return " ".join(out.split())

    surveyed, modelled = answer("channel.packets=36000"), answer()
    assert surveyed.startswith("By the survey of 60 minutes") and "To vouch for" in surveyed
    assert "By the survey" not in modelled and "if the link follows the model" in modelled


def test_a_sweep_has_the_bound_too(plant):
    [point] = fadeloop.sweep(plant(CHAIN | HOUR), [0], risk=True, runs=200, seed=1)
    assert point.fall_interval[1] > 100 * point.model_fall_interval[1]


@pytest.mark.parametrize("delay", [0, 2])
def test_rare_long_outages_do_not_stop_the_design_of_a_plant_with_limits(plant, delay):
    link = {"channel.gilbert_elliott": {"to_bad": 1e-4, "to_good": 0.005}, "control.delay_ticks": delay}
    # One outage a thousand seconds, nearly all of them fatal. The gains add next to no fall of their own.
    assert fadeloop.simulate(
        plant(link | {"channel.initial": [0, 1]}), 2000, seed=1
    ).fall_probability == approx(0.056, rel=0.3)
    assert delay or "designed for outages of up to" in " ".join(fadeloop.design(plant(link)).verdict)


def test_without_limits_they_still_do(plant):
    with pytest.raises(fadeloop.NoDesignError):
        fadeloop.design(
            plant({"channel.gilbert_elliott": {"to_bad": 1e-4, "to_good": 0.005}, "safety.state_limits": 0})
        )


def test_a_fall_ends_the_count_of_a_runs_cost(plant):
    study = fadeloop.simulate(
        plant({"channel.gilbert_elliott": {"to_bad": 0.002, "to_good": 0.02}}), 200, seed=1
    )
    assert study.falls > 50 and study.mean_cost < 4**2


def test_no_design_wins_whose_simulated_risk_is_clearly_worse():
    lucky = Candidate("lucky", True, risk=(0, 0.1), model_risk=(0.3, 0.4))
    unlucky = Candidate("unlucky", True, risk=(0.2, 0.5), model_risk=(0.1, 0.2))
    assert rank([lucky, unlucky], Comparability(True, True)).reason is None


@pytest.mark.slow
def test_a_stable_design_that_falls_more_does_not_win_a_comparison_of_runs(fadeloop):
    (fadeloop.folder / "s.toml").write_text(CART_POLE)
    flags = "--fast", "--seed", 1, "--seeds", 2, "--duration", 30, "--compare", "control.method=bernoulli"
    assert "bernoulli" in json.dumps(fadeloop.json("run", "s.toml", *flags)["winner"])


def test_a_sweep_of_the_rate_keeps_the_disturbance_per_second(tmp_path):
    # Left alone, x' = -x + w has the variance S/2 at any rate.
    (tmp_path / "s.toml").write_text(
        "rate_hz = 100\nchannel.loss = 0\nplant = {A = -1, B = 1, continuous = true, noise = 0.01}\ncontrol.gains = 0"
    )
    points = fadeloop.sweep(fadeloop.load_scenario(tmp_path / "s.toml"), [1, 30, 100, 400], "rate_hz")
    assert [point.expected_cost for point in points] == approx([0.5] * 4, rel=0.02)
