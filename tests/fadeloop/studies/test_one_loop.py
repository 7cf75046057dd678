"""Samples that cross the link, the noise during `lead`, and lost acknowledgements, against outside values."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import fadeloop
from fadeloop.studies.simulation import risk
from tests.support.bench import Bench, plan_for
from tests.support.processes import TWO_INPUTS, sets

INTEGRATOR = {
    **{"rate_hz": 10, "plant.A": 0, "plant.B": 1, "plant.continuous": True, "plant.noise": 1},
    **{"plant.driver": "mine.py:Integrator", "channel.loss": 0, "control.R": 1e-9},
}
PLUG_INS = """
import random

class Integrator:
    simulated = True

    def __init__(self, scenario, seed):
        self.x, self.u, self.time, self.draw = 0.0, 0.0, -0.1, random.Random(seed)

    def open(self): ...
    def close(self): ...

    def read(self, now):
        passed, self.time = max(now - self.time, 0), now
        self.x += self.u * passed + self.draw.gauss(0, (10 * passed) ** 0.5)
        return [self.x]

    def write(self, now, u):
        self.read(now)
        self.u = u[0]

class Counting:
    def __init__(self, scenario, seed):
        self.asked = self.unanswered = 0

    def command(self, sample):
        self.asked += 1
        self.unanswered += sample.delivered is None
        if sample.tick >= 3980:
            print(self.asked / sample.tick, self.unanswered / self.asked, file=open("asked", "w"))
        return [0, 0]
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUG_INS)


def designed(source, settings):
    return fadeloop.design(fadeloop.load_scenario(source, settings))


@pytest.mark.slow
@pytest.mark.parametrize("key", ["channel.round_trip", "radio.samples"])
def test_a_round_trip_makes_the_srv02_unstable(key):
    found = designed("srv02", {key: True})
    by_hand = designed("srv02", {"channel.delivery": np.square([0.026, 0.375, 0.634, 0.995])})
    assert not found.stable and found.rho_exact == approx(1.026, abs=5e-4)
    assert found.gains == approx(by_hand.gains)
    assert designed("paper", {key: True}).burst_margin == approx(1.161054, abs=1e-6)


def test_a_round_trip_takes_the_delay_twice():
    late = designed(TWO_INPUTS, {"channel.round_trip": True, "emulator.delay": 0.01})
    assert "Every command misses" in " ".join(late.verdict) and "Set lead = 0.025" in " ".join(late.verdict)


@pytest.mark.slow
def test_a_law_is_not_asked_without_a_sample_nor_told_without_an_acknowledgement():
    overrides = ["control.law=mine.py:Counting", "channel.loss=0.3", "channel.round_trip=true"]
    plan = plan_for(TWO_INPUTS, *overrides, "emulator.ack_loss=0.2", "safety.state_limits=100", duration=200)
    for running in (Bench(plan).run, lambda: fadeloop.simulate(plan.scenario, 1, duration=200, seed=1)):
        running()
        assert list(map(float, Path("asked").read_text().split())) == approx([0.7, 0.2], abs=0.03)
        Path("asked").unlink()


@pytest.mark.slow
def test_the_fit_of_a_round_trip_gives_the_loop_that_ran(cli):
    Path("mine.toml").write_text(
        f"base = {json.dumps(TWO_INPUTS)}\n[channel]\nloss = 0.3\nround_trip = true\n"
    )
    assert cli("run", "mine.toml", "--fast", "--seed", 1, "--duration", 200, "--out", "run")[0] == 0
    ran = 1 - fadeloop.load_run("run").delta.mean()
    code, out, _ = cli("channel", "fit", "run", "--into", "mine.toml")
    assert code == 0 and "one frame" in out and ran == approx(0.51, abs=0.03)
    assert fadeloop.load_scenario("mine.toml").problem.channel.loss_rate == approx(ran, abs=0.005)
    assert "By the survey" in " ".join(designed("mine.toml", {}).verdict)
    Path("other.toml").write_text(f"base = {json.dumps(TWO_INPUTS)}\n")
    assert cli("channel", "fit", "run", "--into", "other.toml")[0] == 0
    assert fadeloop.load_scenario("other.toml").problem.channel.loss_rate == approx(ran, abs=0.005)


@pytest.mark.parametrize("share", [0.25, 0.9])
def test_the_noise_during_the_lead_adds_its_share_to_the_cost(share):
    assert designed(None, INTEGRATOR | {"lead": share / 10}).expected_cost == approx(1 + share)


@pytest.mark.slow
def test_the_noise_during_the_lead_is_counted_in_the_risk():
    scenario = fadeloop.load_scenario(None, INTEGRATOR | {"lead": 0.09, "safety.state_limits": 8})
    low, high = fadeloop.simulate(scenario, 100, seed=1).fall_interval
    assert low < 600 * 2 * norm.sf(8 / math.sqrt(1.9)) < high < 2 * low


@pytest.mark.slow
def test_a_run_counts_the_falls_that_it_read_and_names_the_cost_that_it_cannot_see(cli):
    flags = sets(*(f"{key}={json.dumps(value)}" for key, value in INTEGRATOR.items()), "lead=0.09")
    Path("mine.toml").write_text("[safety]\nstate_limits = 4.2\n")
    code, out, err = cli("run", "mine.toml", *flags, "--fast", "--seed", 1, "--duration", 300, "--out", "run")
    run = fadeloop.load_run("run")
    assert code == 0 and "adds 0.9" in out + err
    assert (
        np.abs(run.x).max() < 4.2 and 2 <= run.outcome.falls <= 14
    )  # about 5 by the readings' variance, 1.81


def test_a_lost_acknowledgement_leaves_the_controller_with_the_likeliest_state():
    # θ has no memory and no say in the losses, so the gain of state 1 is used only when it is acknowledged.
    link = {
        "channel.transition": [[0.6, 0.4], [0.6, 0.4]],
        "channel.delivery": [1, 1],
        "emulator.ack_loss": 0.75,
    }
    values = {
        "plant.A": 1.2,
        "plant.B": 1,
        "plant.noise": 1,
        "control.R": 1e-9,
        "control.gains": [[-1.2], [0]],
    }
    assert designed(None, link | values).expected_cost == approx(1 / (1 - 0.4 * 0.25 * 1.2**2))


def falls_by_brute_force(settings, gains, ticks, runs=300_000):
    """x⁺ = a x + u + w about (x̄, ū) on independent drops, with a plan and a steady Kalman filter."""
    a, loss, phi, limit = (
        settings[key] for key in ("plant.A", "channel.loss", "control.phi", "safety.state_limits")
    )
    rest, misreading = (
        settings.get("plant.operating_point", {"x": 0, "u": 0}),
        settings.get("plant.measurement_noise", 0),
    )
    draw, before = np.random.default_rng(0), 1.0
    for _ in range(200):
        before = a * a * before * misreading / (before + misreading) + 1
    x, guess, fell = np.zeros(runs), np.zeros(runs), np.zeros(runs, bool)
    plan = np.outer(-rest["u"] * phi ** np.arange(len(gains)), np.ones(runs))
    for _ in range(ticks):
        fell |= np.abs(x + rest["x"]) > limit
        guess += before / (before + misreading) * (x + misreading**0.5 * draw.standard_normal(runs) - guess)
        plan = np.where(
            draw.random(runs) < loss, np.vstack([plan[1:], phi * plan[-1]]), np.outer(gains, guess)
        )
        x, guess = a * x + plan[0] + draw.standard_normal(runs), a * guess + plan[0]
    return fell.mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    "feature",
    [
        {"control.packet_length": 3},
        {"plant.C": 1, "plant.measurement_noise": 0.5, "safety.state_limits": 7},
        {
            "plant.operating_point": {"x": 1, "u": 0.5},
            "plant.input_range": [-30, 20],
            "safety.state_limits": 7,
        },
    ],
    ids=["packets", "outputs", "a steady target"],
)
def test_the_search_finds_falls_of_every_cause(feature, monkeypatch):
    monkeypatch.setattr(risk, "_WORK", risk._WORK / 8)
    settings = {"plant.A": 1.1, "plant.B": 1, "plant.noise": 1, "channel.loss": 0.1, "control.phi": 0.5}
    scenario = fadeloop.load_scenario(None, settings := settings | {"safety.state_limits": 5.5} | feature)
    found = fadeloop.simulate(scenario, 10, duration=4, seed=1)
    truth = falls_by_brute_force(settings, fadeloop.design(scenario).packet_gains.ravel(), found.ticks)
    assert found.fall_method == "importance sampling" and found.drop_fall_interval is None
    assert 5e-4 < truth < 0.02 and found.fall_probability == approx(truth, rel=0.2)
    assert found.fall_interval[1] < 2 * truth


@pytest.mark.parametrize("pole", [-50, -10, -0.01])
def test_a_filter_that_reads_early_loses_none_of_a_fast_plants_noise(pole):
    idle = {"plant.A": pole, "plant.C": 1, "plant.measurement_noise": 0.01, "control.gains": [0]}
    found = designed(None, INTEGRATOR | idle)
    assert found.expected_cost == approx(1 / -math.expm1(2 * pole / 10), rel=1e-3)


@pytest.mark.slow
def test_a_run_warns_when_it_does_not_predict_as_the_verdict_does(cli):
    flags = sets(*(f"{key}={json.dumps(value)}" for key, value in INTEGRATOR.items()))
    Path("mine.toml").write_text("")
    code, out, err = cli(
        "run", "mine.toml", *flags, *sets("plant.continuous=false", "plant.A=0.5"), "--fast", "--duration", 1
    )
    assert code == 0 and "not predict" in err and "they miss" not in out + err


def test_a_surveys_interval_follows_a_round_trip():
    link = {"channel": {"loss": 0.1, "rho_drop_interval": [0.05, 0.19], "round_trip": True}}
    words = " ".join(designed(None, link | {"plant.A": 1.75, "plant.B": 1}).verdict)
    assert (
        "cannot tell" in words and f"{1.75**2 * (1 - 0.95**2):.3f} to {1.75**2 * (1 - 0.81**2):.3f}" in words
    )
