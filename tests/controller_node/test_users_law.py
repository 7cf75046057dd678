"""A user's law, a reference, outputs and plans in the whole loop."""

import numpy as np
import pytest

from tests.support.bench import Bench, plan_for
from tests.support.processes import TWO_INPUTS, description, ends_at_zero, rows, sets, vector

COPY = """
import fadeloop

class Law:
    def __init__(self, scenario, seed):
        self.gains = fadeloop.design(scenario).gains
    def command(self, sample):
        return self.gains[sample.theta] @ sample.x
"""
LAW = """import time
class Law:
    def __init__(self, scenario, seed): pass
    def command(self, sample):
        return {}
"""


def law(folder, source):
    (folder / "mine.py").write_text(source)
    return f"control.law={folder / 'mine.py'}:Law"


@pytest.mark.slow
def test_a_law_that_copies_the_gains_gives_the_same_run(fadeloop):
    common = ["run", TWO_INPUTS, "--fast", "--seed", 3, "--duration", 5, "--out"]
    fadeloop.json(*common, "designed")
    code, out, err = fadeloop(*common, "own", *sets(law(fadeloop.folder, COPY)))
    assert code == 0 and "unjudged" in out + err and "mean-square stable" not in out + err
    designed, own = (
        [list(row.values())[:12] for row in rows(fadeloop.folder / name)[:-1]] for name in ("designed", "own")
    )
    np.testing.assert_allclose(np.array(own, float), np.array(designed, float), atol=1e-12)
    assert len(own) == 100 and description(fadeloop.folder / "own")["gains"] is None


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("mistake", "words"), [("1 / 0", "line 5"), ("'go'", "line 4"), ("[1, 2, 3]", "2 numbers")]
)
def test_a_broken_law_ends_the_run_at_zero_and_is_named(fadeloop, mistake, words):
    broken = law(fadeloop.folder, LAW.format(f"[1, 1] if sample.tick < 5 else {mistake}"))
    fault = fadeloop.json("run", TWO_INPUTS, "--fast", "--out", "run", *sets(broken), code=1)["fault"]
    assert "mine.py" in fault and words in fault and "tick 5" in fault
    assert ends_at_zero(fadeloop.folder / "run")


def test_nonsense_is_a_drop_and_too_much_is_held_in_range(tmp_path):
    wild = law(tmp_path, LAW.format("[float('nan'), 0] if sample.tick % 2 else [1e9, -1e9]"))
    plan = plan_for(TWO_INPUTS, wild, "channel.delivery=[1, 1]", "plant.input_range=[0, 2]", duration=0.3)
    ticks = Bench(plan).run().ticks
    assert [(row.delta, *row.u) for row in ticks] == [(1, 2, 0), (0, 0.6, 0)] * 3


def test_a_planned_input_is_applied_at_its_own_tick_even_across_a_stall(tmp_path):
    stamped = law(tmp_path, LAW.format("[[sample.tick + step, sample.tick] for step in range(4)]"))
    bench = Bench(
        plan_for(
            TWO_INPUTS,
            stamped,
            "control.packet_length=4",
            "control.phi=0",
            "channel.delivery=[0.5, 0.1]",
            duration=15,
        )
    )
    bench.at_tick = dict.fromkeys(range(5, 300, 9), lambda: bench.stall(0.08))
    sent, from_plans = -99, 0
    for row in bench.run().ticks:
        sent = row.tick if row.delta else sent
        if not row.skipped:
            assert list(row.u) == ([row.tick, sent] if row.tick - sent < 4 else [0, 0])
            from_plans += 0 < row.tick - sent < 4
    assert from_plans > 50 and any(row.skipped for row in bench.ticks)


def test_the_loop_settles_on_a_reference_that_it_sees_through_one_output():
    steered = [
        "reference.state=2",
        "reference.amplitude=1.5",
        "plant.operating_point={x = [1, 2, 3], u = [4, 5]}",
    ]
    seen = ["plant.C=[[1, 0, 0]]", "plant.noise=1e-12", "plant.measurement_noise=1e-12"]
    bench = Bench(plan_for(TWO_INPUTS, *steered, *seen, duration=10)).run()
    plant, last = bench.plan.scenario.problem.plant, bench.ticks[-1]
    x, u = np.subtract(bench.driver._x, [1, 2, 3]), np.subtract(last.u, [4, 5])
    assert last.reference == 4.5 and x[2] == pytest.approx(1.5, abs=1e-4)
    np.testing.assert_allclose(plant.A @ x + plant.B @ u, x, atol=1e-4)


@pytest.mark.slow
def test_a_plan_goes_over_the_radios(fadeloop):
    stamped = law(
        fadeloop.folder, LAW.format("[[sample.tick + step, sample.reference] for step in range(3)]")
    )
    slow = ["rate_hz=4", "lead=0.2", "control.packet_length=3", "reference={state = 0, amplitude = 0.5}"]
    outcome = fadeloop.json(
        "radio", "virtual", "spinel", TWO_INPUTS, "--run", "--duration", 3, *sets(stamped, *slow)
    )
    delivered = [row for row in rows(fadeloop.folder / outcome["out"]) if row["delta"]]
    assert delivered and all(vector(row, "u") == [row["tick"], 0.5] for row in delivered)
