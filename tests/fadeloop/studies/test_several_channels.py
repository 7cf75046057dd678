"""Copies and hops, against published values and a chain built the long way."""

import json
import re

import numpy as np
import pytest
from pytest import approx

import fadeloop
from runtime.model.arrays import spectral_radius
from runtime.scenario.build import load
from tests.support.bench import Bench, plan_for
from tests.support.processes import TWO_INPUTS

TWO = ["channel.copies=2", "channel.shared_fading=0"]


def paper(**channel):
    return fadeloop.load_scenario("paper", {"channel": channel, "control.phi": 0})


@pytest.mark.parametrize(
    ("key", "count", "shared", "states", "loss", "fade", "cost"),
    [
        ("copies", 2, 0, 10, 0.008290, 0.073600, 2.359083e-6),
        ("copies", 2, 0.25, 10, 0.023431, 0.118665, 2.623339e-6),
        ("copies", 2, 1, 10, 0.078701, 0.254244, None),
        ("copies", 3, 0, 20, 0.000755, 0.019967, 2.274576e-6),
        ("hops", 2, 0, 4, 0.091051, 0.129725, 3.789384e-6),
        ("hops", 4, 0.25, 4, 0.091051, 0.136244, 3.880306e-6),
    ],
)
def test_the_papers_example_on_several_channels(key, count, shared, states, loss, fade, cost):
    scenario = paper(**{key: count, "shared_fading": shared})
    channel, method = scenario.problem.channel, {"control.method": "exact"} if cost else {}
    assert (channel.states, channel.loss_rate, spectral_radius(channel.drop_matrix)) == approx(
        (states, loss, fade), abs=1e-6
    )
    found = fadeloop.design(fadeloop.load_scenario(scenario, method))
    assert found.expected_cost == (cost and approx(cost, rel=1e-6))


def test_independent_copies_are_the_kronecker_product_whatever_the_order_of_the_states():
    draw = np.random.default_rng(1)
    P, d = draw.dirichlet(np.ones(3), 3), np.array([0.9, 0.2, 0.6])
    link = {"transition": P, "delivery": d, "copies": 3, "shared_fading": 0}
    drops = fadeloop.load_scenario(TWO_INPUTS, {"channel": link}).problem.channel.drop_matrix
    assert spectral_radius(drops) == approx(spectral_radius(P * (1 - d)) ** 3)


@pytest.mark.slow
def test_the_second_channel_that_is_advised_cures_the_loop_and_more_shared_fading_does_not():
    most = float(
        re.search(r"up to a channel\.shared_fading of ([\d.]*\d)", fadeloop.design(paper()).verdict[-1])[1]
    )
    cured, beyond = (fadeloop.design(paper(copies=2, shared_fading=each)) for each in (most, most + 0.01))
    assert cured.stable and not beyond.stable and f"of {most:g}" in beyond.verdict[-1]


def test_the_advice_comes_also_without_a_design_and_says_when_it_is_no_cure():
    with pytest.raises(fadeloop.NoDesignError, match=r"second.*channel"):
        fadeloop.design(load("paper", ["control.method=exact"]))
    assert "not cure" in fadeloop.design(load("srv02", ["channel.loss=0.6"])).verdict[-1]
    surveyed = load("paper", ["radio.family=xbee", "radio.channel=[15,20]"])
    assert "second radio channel" not in " ".join(fadeloop.design(surveyed).verdict)


def test_a_layer_with_its_own_chain_drops_the_copies_and_a_sweep_does_not(tmp_path):
    (tmp_path / "two.toml").write_text(
        'base = "srv02"\n[channel]\nloss = 0.2\ncopies = 2\nshared_fading = 0\n'
    )
    assert load(tmp_path / "two.toml").problem.channel.loss_rate == approx(0.04)
    assert load(tmp_path / "two.toml", ["channel.loss=0.1"]).problem.channel.loss_rate == approx(0.1)
    assert "channel.copies is dropped" in load(tmp_path / "two.toml", ["channel.loss=0.1"]).notes[0]
    assert "dropped" not in " ".join(load(tmp_path / "two.toml", ["channel.loss=0.1", *TWO]).notes)
    assert load("srv02", [*TWO, "channel.loss=0.1"]).problem.channel.loss_rate == approx(0.01)
    one, two = (fadeloop.sweep(each, [0.1], "channel.loss")[0] for each in ("srv02", tmp_path / "two.toml"))
    assert two.burst_margin == approx(0.1 * one.burst_margin)


def test_gains_for_one_channel_go_by_the_best_of_the_copies():
    gains = np.arange(12).reshape(2, 2, 3) / -100
    given = load(TWO_INPUTS, [*TWO, f"control.gains={gains.tolist()}"]).own_gains
    np.testing.assert_array_equal(given, gains[[1, 0, 0]])  # its state 0 is the good one


@pytest.mark.slow
def test_the_emulator_records_each_copy():
    ticks = Bench(plan_for(TWO_INPUTS, *TWO, duration=200)).run().ticks
    arrived = np.array([row.pair for row in ticks])
    assert (arrived.any(axis=1) == [row.delta for row in ticks]).all()
    assert 1 - arrived.mean(axis=0) == approx([load(TWO_INPUTS).problem.channel.loss_rate] * 2, abs=0.03)
    assert abs(np.corrcoef(arrived.T)[0, 1]) < 0.07


XBEE = "radio.family=xbee"
NINE = [f"channel.transition={np.full((9, 9), 1 / 9).tolist()}", f"channel.delivery={[0.9] * 9}"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["channel.copies=2"], "shared_fading is missing"),
        (["channel.hops=2"], "shared_fading is missing"),
        ([*TWO, "channel.hops=2"], "Keep one"),
        (["channel.copies=5"], "less than or equal to 4"),
        ([*TWO, "channel.pairs=2"], "would count channels twice"),
        ([*NINE, *TWO, "channel.copies=4"], "fewer --states"),
        ([XBEE, "channel.hops=2", "channel.shared_fading=0"], "radios do not hop"),
        ([XBEE, *TWO, "radio.actuator_port=a"], "is for 2 pairs of radios, and radio.actuator_port for 1"),
        (['radio.controller_port=["a","b"]', "radio.actuator_port=c"], "Make them agree"),
        (['radio.controller_port=["a","a"]'], "has a twice"),
        (["radio.channel=[15,15]"], "has 15 twice"),
        (["radio.channel=[15,27]"], "a channel from 11 to 26"),
        (["radio.channel=[11,15,19,23,26]"], "a list of up to 4"),
        (["radio.actuator_port=[]"], "a port's name"),
    ],
)
def test_what_makes_no_link_is_refused(overrides, words):
    with pytest.raises(fadeloop.InputError, match=words):
        load(TWO_INPUTS, overrides)


def test_a_sweep_of_the_shared_fading_needs_no_value_of_its_own(cli):
    sweep = ["sweep", "--set", "channel.copies=2", "--values", "0,1", "--json", "--key"]
    apart, together = json.loads(cli(*sweep, "channel.shared_fading")[1])["points"]
    assert apart["burst_margin"] / together["burst_margin"] == approx(0.073600 / 0.254244, rel=1e-4)
    code, _, err = cli(*sweep, "control.phi")
    assert code == 2 and "channel.shared_fading is missing" in err


def test_a_sweeps_notes_are_of_the_swept_values(cli):
    assert "no effect" in cli("sweep", "--key", "channel.shared_fading", "--values", "0,1")[2]
    assert "no effect" not in cli("sweep", "--set", TWO[1], "--key", "channel.copies", "--values", "1,2")[2]


def test_a_chain_of_one_state_has_no_fading_to_share_and_says_so():
    assert "one state" in load("srv02", ["channel.loss=0.4", *TWO]).notes[0]
    assert "independently" in fadeloop.design(load("srv02", ["channel.loss=0.4"])).verdict[-1]


@pytest.mark.slow
def test_a_short_survey_widens_the_twins_risk_beyond_the_models():
    def widened(packets):
        scenario = load("srv02", ["channel.loss=0.3", f"channel.packets={packets}"])
        study = fadeloop.simulate(scenario, 100, seed=1)
        return study.fall_interval[1] - study.model_fall_interval[1]

    assert widened(720) > widened(10**7) >= 0
