import json
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.signal import cont2discrete

import fadeloop
from fadeloop.api.planning import make_plan
from fadeloop.launch.arming import armed
from runtime.scenario.plan import RunOptions
from tests.support.bench import RUN, Bench
from tests.support.problems import designed, paper

FALLING = {"rate_hz": 10, "plant.A": 3, "plant.B": 1, "plant.continuous": True}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def words(found):
    return " ".join(found.verdict)


def test_the_papers_cure_lets_the_link_fade_in_time():
    text = words(paper())
    rate = float(re.search(r"below 1 at (\S+) Hz", text)[1])
    assert "12.81" not in text and re.search(r"assumes.* 12 Hz", text)

    def margin(rate):
        link = fadeloop.load_scenario("paper", {"rate_hz": rate, "channel.rate_hz": 12}).problem.channel
        return np.abs(np.linalg.eigvals(link.drop_matrix)).max() * 2.00593 ** (24 / rate)

    assert margin(14) == approx(1.04, abs=0.005) and margin(rate) < 1 < margin(rate - 0.1)


def test_no_rate_cures_outages_that_outlast_the_plant():
    link = {"channel.gilbert_elliott": {"to_bad": 0.01, "to_good": 0.3}, "channel.rate_hz": 10}
    found = designed({**FALLING, **link}, control__max_burst=5)
    assert found.lowest_stable_rate is None and "No faster rate" in words(found)
    assert "assumes" not in words(found)


def test_a_faster_rate_is_no_cure_if_it_makes_commands_late():
    lossy = {**FALLING, "channel.loss": 0.7}
    assert designed(lossy).lowest_stable_rate > 16
    assert designed(lossy, emulator__delay=0.02).lowest_stable_rate is None


def test_late_commands_are_judged_as_drops_and_leave_the_gains_alone():
    link = {**FALLING, "channel.loss": 0.1}
    late = designed(link, emulator__jitter=0.03125)
    same = designed(link, channel__loss=1 - 0.9 * 0.8, control__gains=late.gains)
    assert late.gains == approx(designed(link).gains) and "20% of the commands" in words(late)
    assert (late.rho_exact, late.rho_burst) == approx((same.rho_exact, same.rho_burst))
    point = fadeloop.sweep(fadeloop.load_scenario(None, link), [0.03125], "emulator.jitter")[0]
    assert point.rho_exact == late.rho_exact


@pytest.mark.slow
@pytest.mark.parametrize(("base", "delay"), [(None, 0.04), (None, 0.15), ("srv02", 0.03), ("srv02", 0.1)])
def test_the_cure_for_late_commands_exists(base, delay):
    values = {**({} if base else {**FALLING, "channel.loss": 0.1}), "emulator.delay": delay}
    found = fadeloop.design(fadeloop.load_scenario(base, values))
    assert not found.stable and "Every command misses" in words(found)
    cure = {key: float(value) for key, value in re.findall(r"(rate_hz|lead) = ([\d.]*\d)", words(found))}
    cured = fadeloop.design(fadeloop.load_scenario(base, {**values, **cure}))
    assert "`lead`" not in words(cured) and cured.stable == ("is then stable" in words(found))


def test_a_loop_whose_commands_are_all_late_still_runs():
    scenario = fadeloop.load_scenario("paper", {"emulator.delay": 0.03})
    ticks = Bench(make_plan(scenario, RunOptions(run_id=RUN, duration=1))).run().ticks
    assert ticks and not any(row.delta for row in ticks)


def test_the_verdict_says_that_it_is_not_of_the_trace():
    Path("link.csv").write_text("delivered\n" + "1\n1\n0\n" * 50)
    assert "not of emulator.trace" in words(paper(emulator__trace="link.csv"))


def test_design_gives_the_critical_loss(cli):
    found = json.loads(cli("design", "paper", "--set", "control.phi=0", "--json")[1])
    assert found["critical_loss"] == approx(2.00593**-2, abs=1e-4)


class Inverted:
    """ẍ = 200x + u, integrated between the calls."""

    def __init__(self):
        self.time, self.x, self.u = None, [0.01, 0.0], 0.0

    def open(self):
        pass

    close = open

    def read(self, now):
        if self.time is not None and now > self.time:
            path = solve_ivp(lambda _, x: [x[1], 200 * x[0] + self.u], (self.time, now), self.x, rtol=1e-8)
            self.x = path.y[:, -1].tolist()
        self.time = now
        return self.x

    def write(self, now, u):
        self.read(now)
        self.u = u[0]


def real_plant(A, B, **more):
    Path("real.py").write_text("class Real:\n    pass\n")
    values = {"rate_hz": 12, "plant": {"A": A, "B": B, "driver": "real.py:Real"}, "channel.loss": 0}
    scenario = fadeloop.load_scenario(None, {**values, "control.Q": 1, "control.R": 1, **more})
    return make_plan(scenario, RunOptions(run_id=RUN, duration=3))


def held_inverted():
    A, B = np.array([[0, 1], [200.0, 0]]), np.array([[0], [1.0]])
    return cont2discrete((A, B, np.eye(2), 0 * B), 1 / 12)[:2]


def test_a_real_plant_with_discrete_matrices_is_predicted_over_the_lead():
    bench = Bench(real_plant(*held_inverted()), Inverted()).run()
    assert len(bench.ticks) == 36 and np.abs(bench.driver.x).max() < 1e-6


def test_a_plant_that_cannot_be_predicted_is_judged_with_its_lead_as_a_delay():
    A, B = held_inverted()
    with_dead_state = np.pad(A, (0, 1)), np.pad(B, ((0, 1), (0, 0)))
    plan = real_plant(*with_dead_state)
    found = fadeloop.design(plan.scenario)
    assert not found.stable and "as a delay" in words(found)
    unpredicted = plan.gains[0, 0, 0, :2]
    plant, sizes = Inverted(), []
    for tick in range(60):
        plant.write(tick / 12, [unpredicted @ plant.read((tick - 0.25) / 12)])
        sizes.append(np.linalg.norm(plant.x))
    assert found.rho_perfect == approx((max(sizes[50:]) / max(sizes[10:20])) ** (1 / 40), rel=0.02)
    with pytest.raises(fadeloop.InputError, match="shorter lead"):
        armed(plan, True, print)
    short = real_plant(*with_dead_state, lead=0.002)
    assert armed(short, True, print).real and fadeloop.design(short.scenario).second_moment.shape == (3, 3)
