import json
import re

import numpy as np
import pytest
from pytest import approx

import fadeloop
from fadeloop.studies.simulation import risk
from tests.support.processes import TWO_INPUTS, sets
from tests.support.true_risks import CASES, ONCE_WRONG, PAPER, by_silence, independent, scalar


def simulated(case, seed=1, **changes):
    return fadeloop.simulate(
        fadeloop.load_scenario(case.base, case.settings | changes), seed=seed, **case.study
    )


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr(risk, "_WORK", risk._WORK / 8)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "truth"), [*zip(ONCE_WRONG, [2.9e-4, 3.3e-3, 0.095], strict=True)])
def test_the_interval_holds_falls_from_noise_slow_modes_and_crossed_runs(name, truth):
    found = simulated(CASES[name])
    assert CASES[name].truth() == approx(truth, rel=0.3)
    assert truth / 3 < found.fall_interval[0] <= CASES[name].truth() <= found.fall_interval[1] < 3 * truth


@pytest.mark.slow
def test_crossed_runs_that_are_only_counted_count_as_few():
    found = [simulated(CASES["crossed, only counted"], seed) for seed in range(5)]
    assert any(each.falls == 0 for each in found) and min(each.fall_interval[1] for each in found) > 0.3


@pytest.mark.slow
def test_the_interval_covers_about_as_often_as_it_claims(monkeypatch):
    monkeypatch.setattr(risk, "_WORK", 3e7)
    case = scalar(1.5, -0.8, PAPER, 100, 4, runs=1)
    truth, found = case.truth(), [simulated(case, seed) for seed in range(60)]
    assert np.mean([each.fall_probability for each in found]) == approx(truth, rel=0.1)
    assert sum(low <= truth <= high < 3 * truth for low, high in (each.fall_interval for each in found)) >= 54


@pytest.mark.slow
def test_behind_a_saturating_input_the_estimate_is_of_drops_and_the_rest_keeps_its_bound(short_search):
    case = CASES["an input that saturates often"]
    found = simulated(case)
    assert found.drop_fall_interval and found.fall_interval[1] >= max(case.truth(), 3.6 / found.runs)


def test_a_silent_link_is_named_as_the_cause(short_search):
    case = CASES["a silent link, rare"]
    assert simulated(case).fall_causes == approx({"limit": 0, "silent_link": case.truth()}, rel=0.15)
    common = simulated(case, **{"safety.max_silent_ticks": 4})
    assert common.fall_method == "counted" and common.fall_causes["limit"] == 0
    assert common.fall_causes["silent_link"] == approx(by_silence(PAPER, 4, 720), abs=0.06)


@pytest.mark.slow
def test_a_faster_rate_meets_the_same_fades_and_the_twins_risk_is_called_that_of_drops(cli, short_search):
    code, out, err = cli(
        "simulate", "srv02", *sets("rate_hz=30"), "--runs", 30, "--seed", 1, "--out", "s.json"
    )
    with open("s.json") as file:
        found = json.load(file)
    assert code == 0 and 2e-5 < found["fall_probability"] < 6e-4 and found["fall_interval"][1] > 0.1
    assert "from drops alone" in out and re.search(r"below 12%.*any cause", out) and "extrapolation" in err


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "truth", "cause"), [(12, 0.15, "silent_link"), (60, 0.043, "limit")])
def test_the_qube_on_the_papers_link(limit, truth, cause):
    link = {
        "channel.transition": PAPER[0],
        "channel.delivery": PAPER[1],
        "channel.rate_hz": 12,
        "rate_hz": 36,
    }
    # The truths are for the first release's QUBE.
    released = {"plant.catalogue": "courseware", "control.max_burst": 12}
    scenario = fadeloop.load_scenario("qube", link | released | {"safety.max_silent_ticks": limit})
    found = fadeloop.simulate(scenario, 250, seed=1, costs_only=True)
    assert (
        found.fall_interval[0] < truth < found.fall_interval[1]
        and found.fall_causes[cause] > 0.6 * found.fall_probability
    )


def test_jitter_beyond_the_lead_is_the_loss_that_it_is():
    late = simulated(
        scalar(1.5, -1.5, independent(0), 12, 10, runs=5000), **{"lead": 0.02, "emulator.jitter": 0.025}
    )
    low, high = late.fall_interval
    assert low < scalar(1.5, -1.5, independent(0.2), 12, 10).truth() < high < 1.6 * low
    assert "20.0% of the commands" in " ".join(late.warnings)


def test_a_measured_link_is_replayed_from_random_starts(tmp_path):
    (tmp_path / "link.csv").write_text("delivered\n" + "1\n" * 1170 + "0\n" * 30)
    case = scalar(2, -2, independent(0), 1000, 10, runs=4000)
    found = simulated(case, **{"emulator.trace": str(tmp_path / "link.csv")})
    # Any run of 120 ticks falls if it holds about 11 drops of the outage.
    assert found.fall_probability == approx((120 + 30 - 22) / 1200, abs=0.02)
    assert found.fall_interval[1] > 0.4 and "worth 10 " in " ".join(found.warnings)


def test_a_driver_that_is_not_run_is_said_so(tmp_path):
    (tmp_path / "tank.py").write_text("import a_vendors_library")
    scenario = fadeloop.load_scenario(TWO_INPUTS, {"plant.driver": f"{tmp_path}/tank.py:Tank"})
    assert "not run" in " ".join(fadeloop.simulate(scenario, 10, duration=1).warnings)


@pytest.mark.slow
def test_a_sweep_ranks_one_entry_of_q_by_its_risk(cli, short_search):
    plant = sets("safety.state_limits=[0.6, 0, 0]", "plant.x0=0")
    flags = [
        "--risk",
        "--key",
        "control.Q[0]",
        "--values",
        "0.01,10",
        "--runs",
        50,
        "--duration",
        10,
        "--seed",
        1,
    ]
    code, out, _ = cli("sweep", TWO_INPUTS, *plant, *flags, "--out", "s.json", "--json")
    found = json.loads(out)
    loose, tight = found["points"]
    assert code == 0 and found["safest"] == tight and tight["fall_interval"][1] < loose["fall_interval"][0]
    alone = fadeloop.load_scenario(
        TWO_INPUTS, {"control.Q": [10, 2, 3], "safety.state_limits": [0.6, 0, 0], "plant.x0": 0}
    )
    assert fadeloop.simulate(alone, 50, duration=10, seed=1).fall_probability == tight["fall_probability"]
    assert cli("report", "s.json")[0] == 0
    assert "state_limits" in cli("sweep", TWO_INPUTS, "--risk")[2]


def test_a_sweep_of_the_rate_says_what_it_assumes(cli):
    assert "once a tick" in " ".join(
        cli("sweep", "paper", "--key", "rate_hz", "--values", "12,24")[2].split()
    )
    assert "extrapolation" in cli("sweep", "srv02", "--key", "rate_hz", "--values", "12,24")[2]
