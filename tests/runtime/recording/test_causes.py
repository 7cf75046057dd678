"""Why it fell: the cause that the test brought about is the one that is named."""

import re

import pytest

from runtime.recording.missed_commands import misses_text
from runtime.recording.rows import Row
from runtime.scenario.build import load
from tests.support import known_falls
from tests.support.bench import Bench, plan_for
from tests.support.known_falls import closed, explained, known_fall

UNSTABLE = """
    rate_hz = 10
    plant = { A = [[1.1, 0.1], [0, 0.9]], B = [[0], [1]], noise = 1e-5, state_names = ["tilt", "speed"] }
    channel.loss = 0.2
    safety = { state_limits = [1, 0], max_silence = 100 }
"""
LAW = """
class Law:
    def __init__(self, scenario, seed):
        self.options = scenario.settings.control.options
    def command(self, sample):
        return [-self.options["gain"] * sample.x[0] - 0.6 * sample.x[1] + self.options["bias"] * (sample.time > 5)]
"""


def law(gain, bias=0):
    return "control.law=law.py:Law", f"control.options={{gain={gain}, bias={bias}}}"


@pytest.fixture
def first_fall(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plant.toml").write_text(UNSTABLE)
    (tmp_path / "law.py").write_text(LAW)

    def run(*overrides, truly=None, burst=False):
        plan = plan_for("plant.toml", *overrides, duration=20, seed=1)
        bench = Bench(plan, truly and Bench(plan_for("plant.toml", truly, seed=1)).driver)
        bench.at_tick[60] = lambda: bench.schedule._core.force_drops(80 * burst)
        return closed(plan.scenario, bench.run().records, 0, plan.first_gains)[0].explained_falls[0]

    return run


@pytest.mark.parametrize(
    ("overrides", "more", "cause", "words"),
    [
        ((), {"burst": True}, "forced", "a forced burst of"),
        (
            ("channel.gilbert_elliott={to_bad=0.1, to_good=0.02}", "control.gains=[-2, -0.6]"),
            {},
            "burst",
            "drops",
        ),
        (
            ("control.gains=[-0.2, -0.6]",),
            {},
            "gains",
            "the gains cannot hold the model even on a perfect link",
        ),
        (("plant.input_limit=0.05", "plant.x0=[0.4, 0]"), {}, "saturation", "without a limit on the input"),
        (("plant.noise=0.04",), {}, "limit", "too little room"),
        (("plant.x0=[0.95, 2]",), {}, "limit", "from its start"),
        (('reference={state=0, shape="sine", amplitude=1.1, period=30}',), {}, "limit", "leads the tilt"),
        ((), {"truly": "plant.B=[[0], [0.1]]"}, "model", "Check plant.A"),
        (law(2), {"burst": True}, "forced", "a forced burst of"),
        (law(0.2), {}, "gains", "your law cannot hold the model"),
        (law(2, bias=3), {}, "gains", "your law's commands"),
    ],
)
def test_a_linear_plants_fall_is_named_with_its_limit(first_fall, overrides, more, cause, words):
    fall = first_fall(*overrides, **more)
    assert fall.cause == cause and words in fall.text
    assert re.search(r"tilt reached.*limit\D+1 ", fall.text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        (known_falls.late_commands, 1),
        (known_falls.wrong_model, 6),
        (known_falls.wrong_gains, 7),
        (known_falls.hand, 3),
    ],
)
def test_a_fall_of_a_mujoco_rig_is_named(kind, seed):
    cause, bench = known_fall(kind, seed)
    assert explained(bench).cause == cause


@pytest.mark.slow
def test_two_drops_are_not_blamed_for_a_rig_far_from_its_model():
    cause, bench = known_fall(known_falls.wrong_model, 1008)
    assert cause == "model" and explained(bench).cause not in known_falls.OF_THE_LINK


def test_a_burst_just_after_a_step_of_the_reference_is_still_the_cause():
    wave = 'reference={state=0, shape="square", amplitude=0.3, period=8}'
    bench = Bench(plan_for("srv02", wave, "channel.loss=0", duration=8, seed=1))
    bench.at_tick[50] = lambda: bench.schedule._core.force_drops(9)
    assert explained(bench.run()).cause == "forced"


def test_a_burst_is_the_cause_in_a_loop_that_a_delay_keeps_restless():
    delayed = "control.delay_ticks=5", "channel.loss=0", "plant.start=upright"
    bench = Bench(plan_for("qube", *delayed, duration=5, seed=1))
    bench.at_tick[100] = lambda: bench.schedule._core.force_drops(30)
    assert explained(bench.run()).cause == "forced"


@pytest.mark.slow
def test_a_silent_link_is_the_cause_although_no_limit_was_near():
    bench = Bench(plan_for("srv02", "safety={swing_up_again=true, max_silent_ticks=2}", duration=1.5, seed=1))
    bench.at_tick[9] = lambda: bench.schedule._core.force_drops(3)
    fall = explained(bench.run())
    assert fall.cause == "forced" and re.search(r"Silent link.* 3 ticks", fall.text)


@pytest.mark.parametrize(
    ("at", "change", "cause", "words"),
    [
        (range(3, 5), {"late": 1, "skipped": 1, "u": [-2.4]}, "stall", "2 ticks that held -2.4 V"),
        ([1, *range(3, 10)], {}, "burst", "a burst of 7 drops from 3.00 s, with 1 more"),
        (range(3, 10), {"late": 1}, "late", "7 late commands"),
        (range(0, 12, 2), {"late": 1}, "late", "6 of the last 12 commands were missed"),
    ],
)
def test_each_kind_of_miss_has_its_sentence(at, change, cause, words):
    rows = [Row(k, k, [0] * 4, [0.0], [0.0], delta=1) for k in range(12)]
    found = misses_text(
        load("srv02"), [row._replace(delta=0, **change) if row.tick in at else row for row in rows]
    )
    assert found[0] == cause and words in found[1]
