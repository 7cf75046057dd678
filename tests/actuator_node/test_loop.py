import itertools

import numpy as np
import pytest

from runtime.transport.messages import Role
from tests.support.bench import Bench, plan_for
from tests.support.processes import TWO_INPUTS

PERFECT = "channel.delivery=[1, 1]"


def test_a_stall_skips_ticks_keeps_the_phase_and_never_catches_up():
    bench = Bench(plan_for(TWO_INPUTS, PERFECT, duration=1))
    writes, write = [], bench.driver.write
    bench.driver.write = lambda now, u: (writes.append(now), write(now, u))
    bench.at_tick[4] = lambda: bench.stall(0.17)
    ticks = bench.run().ticks
    assert [row.tick for row in ticks] == list(range(20))
    assert [row.tick for row in ticks if row.skipped] == [5, 6, 7]
    assert ticks[7].u == ticks[4].u
    np.testing.assert_allclose(
        [now * 20 for now in writes if now >= 0], [*range(5), *range(8, 21)], atol=1e-6
    )


@pytest.mark.parametrize(("delay", "late"), [(0.012, 0), (0.013, 1), (0.06, 1)])
def test_a_command_counts_only_within_the_lead(delay, late):
    ticks = Bench(plan_for(TWO_INPUTS, PERFECT, f"emulator.delay={delay}", duration=1)).run().ticks
    assert {(row.late, row.delta, any(row.u)) for row in ticks} == {(late, 1 - late, not late)}


def test_a_drop_scales_what_was_really_applied():
    ticks = Bench(plan_for(TWO_INPUTS, "plant.input_limit=0.01", duration=5)).run().ticks
    after_saturation = [b for a, b in itertools.pairwise(ticks) if abs(a.u[1]) == 0.01 and not b.delta]
    assert {abs(row.u[1]) for row in after_saturation} == {0.8 * 0.01}


@pytest.mark.parametrize(
    ("overrides", "limit"),
    [
        (["safety.max_silence=none"], 27),
        (["safety.max_silence=none", "control.max_burst=5"], 5),
        (["control.max_burst=5"], 24),
    ],
)
def test_a_silent_link_latches_a_fault_after_its_limit(overrides, limit):
    bench = Bench(plan_for("paper", "channel.initial=[0,0,0,1]", *overrides, duration=60))
    bench.at_tick[9] = lambda: bench.cores.pop(Role.CONTROLLER)
    bench.run()
    last_delivery = max(row.tick for row in bench.ticks if row.delta)
    assert bench.ticks[-1].tick - last_delivery == limit + 1
    assert "silent link" in bench.gate.fault and bench.rows[-1].u == [0]


def test_a_diverging_plant_ends_in_a_fault_not_in_nan():
    bench = Bench(
        plan_for("paper", "control.gains=[0, 1e30, 0, 0]", "plant.x0=[0,1,0,0]", duration=600)
    ).run()
    assert bench.gate.fault
    assert np.isfinite([row.u for row in bench.rows]).all()


def test_the_sample_is_the_twins_state_at_the_deadline():
    bench = Bench(plan_for("srv02", "plant.start=upright", duration=10, seed=4))
    truth = {}
    for tick in range(12, 120):
        bench.at_tick[tick] = lambda tick=tick: truth.update({tick: bench.driver.state})
    errors = np.array([np.subtract(row.x, truth[row.tick]) for row in bench.run().ticks[12:]])
    errors[:, 1] = np.sin(errors[:, 1])
    assert (np.sqrt((errors**2).mean(axis=0)) < [0.003, 0.003, 0.08, 0.08]).all()
