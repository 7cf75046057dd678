"""A recorded run comes back as it went, and `simulate` meets a link as a run does."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fadeloop
from actuator_node.trips import Fall
from channel_emulator.fitting.reading import read_trace
from channel_emulator.replay import read_replays
from fadeloop.reports.recorded import read_run
from runtime.host.requests import Disturbance
from runtime.recording.rows import Columns
from runtime.scenario.parts import link_of
from tests.support.bench import SCALAR, bench_for
from tests.support.known_falls import closed

FADING = {"channel.gilbert_elliott": {"to_bad": 0.1, "to_good": 0.4}, "safety.max_silence": 9}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(bench, name="run", with_values=True):
    """As the recorder would leave it."""
    scenario, columns = bench.plan.scenario, Columns(bench.plan.scenario)
    outcome, events = closed(scenario, bench.records, 0, bench.plan.first_gains)
    about = {"format": 1, "scenario": scenario.document(), "outcome": outcome.as_dict()}
    Path(name).mkdir()
    stored = [(each if with_values else each._replace(values={})).as_dict() for each in events]
    Path(name, "run.json").write_text(json.dumps(about | {"events": stored}))
    Path(name, "ticks.csv").write_text(
        ",".join(columns.names) + "\n" + "".join(map(columns.csv_line, bench.rows))
    )
    return Path(name)


def fall():
    raise Fall("it fell")


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize("samples", [{}, {"sensor_channel.loss": 0.3}, {"channel.round_trip": True}])
def test_a_replay_on_the_same_seed_gives_each_tick_what_it_met(delay, samples):
    def run(more):
        bench = bench_for(FADING | {"control.delay_ticks": delay} | samples | more, 150, lockstep=True)
        bench.supervisor.recovers, bench.at_tick[60] = True, fall
        return bench.run()

    first, traces = run({}), {"emulator.trace": "run"}
    saved(first)
    again = run(traces | ({"sensor_channel.trace": "run"} if "sensor_channel.loss" in samples else {}))
    assert [(row.delta, row.x, row.u) for row in again.rows] == [
        (row.delta, row.x, row.u) for row in first.rows
    ]


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 1])
def test_one_trace_on_both_links_costs_the_same_in_a_run_and_in_simulate(delay):
    arrives = np.tile([1] * 9 + [0] * 6, 20)
    Path("log.csv").write_text("seq,ok\n" + "".join(f"{k},{ok}\n" for k, ok in enumerate(arrives)))
    settings = {"plant.A": 1.15, "channel.loss": 0.1, "control.delay_ticks": delay, "safety.max_silence": 9}
    bench = bench_for(
        settings | {"emulator.trace": "log.csv", "sensor_channel.trace": "log.csv"}, 15_000, lockstep=True
    )
    live = np.mean([row.x[0] ** 2 + row.u[0] ** 2 for row in bench.run().ticks])
    simulated = fadeloop.simulate(bench.plan.scenario, 200, duration=150, seed=1, costs_only=True)
    assert simulated.mean_cost == approx(live, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "link", [{}, {"emulator": {"delay": 0.2, "jitter": 0.8}}, {"channel.round_trip": True}]
)
def test_simulate_ends_as_many_runs_by_silence_as_the_actuator(link):
    settings = {
        "channel.loss": 0.25,
        "control": {"delay_ticks": 12, "gains": -0.01},
        "safety.state_limits": 1e9,
    }
    bench = bench_for(settings | link | {"safety.max_silent_ticks": 2}, 16, lockstep=True)
    live = np.mean([bench.with_seed(seed).run().gate.fault is not None for seed in range(400)])
    simulated = fadeloop.simulate(bench.plan.scenario, 4000, duration=1.6, seed=1, costs_only=True)
    assert (
        simulated.fall_probability == approx(live, abs=3.5 * (live * (1 - live) / 400) ** 0.5) and live > 0.1
    )


@pytest.mark.parametrize("delay", [0, 2])
def test_forced_drops_are_no_losses_to_a_fit_but_come_back_in_a_replay(delay):
    settings = FADING | {"control.delay_ticks": delay}
    bench = bench_for(settings, 200)
    bench.at_tick[50] = lambda: bench.requests.take(Disturbance("burst", 40))
    folder, unforced = saved(bench.run()), [row.delta for row in bench_for(settings, 200).run().ticks]
    copy = Path("copy.csv")
    copy.write_text((folder / "ticks.csv").read_text())
    for source in folder, copy:
        assert read_trace(source).delivered.tolist() == unforced[delay:]
    assert read_run(folder).misses()["in a forced burst"].sum() == sum(unforced[51:91])
    again = bench_for(settings | {"emulator.trace": "run"}, 200).run()
    assert [row.delta for row in again.ticks] == [row.delta for row in bench.ticks]


def test_the_forced_burst_of_an_earlier_release_is_left_out_of_a_fit():
    bench = bench_for({"safety.max_silence": 9}, 100)
    bench.at_tick[50] = lambda: bench.requests.take(Disturbance("burst", 40))
    bench.rows = [row if row.delta else row._replace(command=()) for row in bench.run().rows]
    trace = read_trace(folder := saved(bench, with_values=False))
    assert (len(trace), trace.delivered.all(), read_run(folder).misses()["in a forced burst"].sum()) == (
        60,
        True,
        40,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "more",
    [{}, {"control.delay_ticks": 2}, {"sensor_channel.gilbert_elliott": {"to_bad": 0.2, "to_good": 0.4}}],
)
@pytest.mark.parametrize("driver", ["linear", "mine.py:Real"])
def test_the_exact_mean_of_a_short_run_counts_a_filter_that_has_not_settled(more, driver):
    Path("mine.py").write_text("class Real: ...")
    plant = {"A": 1, "B": 1, "noise": 1, "C": 1, "measurement_noise": 400, "x0": 1, "driver": driver}
    scenario = fadeloop.load_scenario(None, SCALAR | FADING | {"plant": plant} | more)
    found = fadeloop.simulate(scenario, 40_000, duration=1.5, seed=1, costs_only=True)
    assert found.expected_cost == approx(found.mean_cost, abs=4 * found.costs.std() / 200)
    assert found.expected_cost < fadeloop.design(scenario).expected_cost / 2


@pytest.mark.slow
@pytest.mark.parametrize("link", [{}, {"channel.round_trip": True, "emulator.delay": 0.2}])
def test_a_silence_that_ends_a_run_before_it_is_due_is_fitted_and_replayed(link):
    outages = {"channel.gilbert_elliott": {"to_bad": 0.01, "to_good": 0.02}, "safety.max_silent_ticks": 12}
    scenario = SCALAR | outages | link | {"control.delay_ticks": 10}
    first, again = (
        fadeloop.run(fadeloop.load_scenario(None, scenario | more), duration=300, seed=1, fast=True, out=out)
        for out, more in (("first", {}), ("again", {"emulator.trace": "first"}))
    )
    assert "for 13 ticks" in first.outcome.fault and first.outcome.longest_burst < 13
    assert (again.outcome.fault, again.outcome.ticks) == (first.outcome.fault, first.outcome.ticks)
    assert read_trace(Path("first")).bursts()[-1] >= 13


def test_the_lost_samples_of_a_recorded_round_trip_cost_nothing_more_on_a_direct_path():
    settings = {"channel.loss": 0.3, "control.delay_ticks": 3, "safety.max_silence": 9}
    saved(bench_for(settings | {"channel.round_trip": True}, 100).run())
    scenario = fadeloop.load_scenario(None, SCALAR | settings | {"emulator.trace": "run"})
    fates = list(itertools.islice(link_of(scenario, *read_replays(scenario)).outcomes(0), 100))
    assert all(fate.sampled for fate in fates) and not all(fate.delivered for fate in fates)
