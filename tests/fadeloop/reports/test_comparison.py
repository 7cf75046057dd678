import json
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from scipy import stats

from fadeloop.api.planning import make_plan
from fadeloop.launch import series
from fadeloop.reports.comparison import summarise
from runtime.host.requests import RunRequests
from runtime.recording.comparison import read_comparison
from runtime.scenario.build import load
from runtime.scenario.plan import RunOptions
from tests.support.processes import SAMPLES, TWO_INPUTS, description, ends_at_zero, rows, sets, wait_for

SAMPLE = SAMPLES / "comparison_format1"


def test_every_design_meets_the_same_drops_on_each_seed(fadeloop):
    flags = ["--fast", "--duration", 1, "--seed", 5, "--seeds", 2, "--out", "study", "--json"]
    code, out, _ = fadeloop("run", TWO_INPUTS, *flags, "--compare", "control.phi=0,name='zero'")
    study = fadeloop.folder / "study"
    assert code == 0 and sorted(each.name for each in study.iterdir()) == [
        "comparison.json",
        "design_0",
        "design_1",
    ]
    runs = [[study / f"design_{design}/seed_{seed}" for seed in (5, 6)] for design in (0, 1)]
    drops = [[[row["delta"] for row in rows(run)] for run in design] for design in runs]
    assert drops[0] == drops[1] and drops[0][0] != drops[0][1]
    costs = [sum(description(run)["outcome"]["mean_cost"] for run in design) / 2 for design in runs]
    assert costs[0] != costs[1]
    assert json.loads(out)["summary"][1]["cost_difference"]["value"] == pytest.approx(costs[1] - costs[0])


@pytest.mark.slow
def test_an_interrupt_ends_the_whole_series(fadeloop):
    process = fadeloop.start(
        "run", TWO_INPUTS, "--duration", 600, "--seed", 1, "--seeds", 3, "--out", "study"
    )
    first = fadeloop.folder / "study/design_0/seed_1"
    wait_for(lambda: rows(first), "a tick")
    process.send_signal(signal.SIGINT)
    code, out, _ = fadeloop.finish(process)
    assert code == 0 and "0 of 3 runs" in " ".join(out.split())
    assert ends_at_zero(first) and list(first.parent.iterdir()) == [first]


def test_the_intervals_are_scipys():
    comparison = read_comparison(SAMPLE)
    first, second = comparison.designs
    second.runs[0] = replace(second.runs[0], ended="fault", fault="it fell", falls=1)
    one, other = summarise(comparison)
    costs = [[run.mean_cost for run in design.runs] for design in (first, second)]
    assert one.cost.interval == pytest.approx(tuple(stats.ttest_1samp(costs[0], 0).confidence_interval()))
    paired = stats.ttest_rel(costs[1][1:], costs[0][1:])
    assert other.cost_difference.interval == pytest.approx(tuple(paired.confidence_interval()))
    for summary, falls in ((one, 0), (other, 1)):
        assert summary.fall_probability.interval == pytest.approx(
            tuple(stats.binomtest(falls, 3).proportion_ci())
        )
    for kind, surely_fell in ((None, 1), ("silent_link", 2)):
        second.runs[1] = replace(second.runs[1], ended="fault", fault="it ended", fault_kind=kind)
        assert summarise(comparison)[1].fall_probability.interval == pytest.approx(
            (stats.binomtest(surely_fell, 3).proportion_ci().low, stats.binomtest(2, 3).proportion_ci().high)
        )


@pytest.mark.slow
def test_format_1_gives_its_tables_and_figures_for_a_paper(cli):
    shutil.copytree(SAMPLE, "study")
    code, out, _ = cli("report", "study", "--figures", "pdf", "--json")
    assert code == 0 and Path("study/report.html").read_text(encoding="utf-8").count("<table>") == 2
    figures = [Path(name).read_bytes() for name in json.loads(out)["figures"]]
    assert len(figures) == 2 and all(each.startswith(b"%PDF") and b"/Type3" not in each for each in figures)
    for content, words in (('{"format": 2}', "Upgrade"), ('{"format": 1, "designs": []}', "damaged")):
        Path("study/comparison.json").write_text(content)
        code, _, err = cli("report", "study")
        assert code == 2 and words in err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--compare", "control.phj=1"], "control.phj"),
        (["--compare", "control.phi=1"] * 2, "twice"),
        (["--duration", "inf"], "runs that end"),
        (["--dashboard"], "one run"),
    ],
)
def test_a_mistake_shows_before_the_first_run(cli, flags, words):
    code, _, err = cli("run", TWO_INPUTS, "--fast", "--seeds", 2, "--out", "study", *flags)
    assert code == 2 and words in err and not Path("study").exists()


@pytest.mark.slow
def test_a_real_plant_is_confirmed_and_is_not_started_again_after_a_fault(fadeloop):
    (fadeloop.folder / "motor.py").write_text(
        "class Motor:\n    def __init__(self, scenario, seed): pass\n    def open(self): pass\n"
        "    def read(self, *_): return [9.0] * 3\n    def write(self, *_): pass\n    def close(self): pass\n"
    )
    real = sets("plant.driver=motor.py:Motor", "safety.state_limits=5")
    command = ["run", TWO_INPUTS, *real, "--seeds", 3, "--out", "study"]
    assert fadeloop(*command)[0] == 2 and not (fadeloop.folder / "study").exists()
    code, _, err = fadeloop(*command, "--yes")
    assert code == 1 and "not started again" in err
    assert len(list(fadeloop.folder.glob("study/design_0/*"))) == 1


@pytest.mark.slow
def test_seeds_side_by_side_give_the_recordings_of_single_runs_and_stop_together(fadeloop):
    flags = ["run", TWO_INPUTS, "--fast", "--duration", 3]
    found = fadeloop.json(*flags, "--seed", 1, "--seeds", 3, "--out", "study")
    assert [run["seed"] for run in found["designs"][0]["runs"]] == [1, 2, 3]
    fadeloop.json(*flags, "--seed", 2, "--out", "alone")
    alone, beside = (fadeloop.folder / name / "ticks.csv" for name in ("alone", "study/design_0/seed_2"))
    assert alone.read_bytes() == beside.read_bytes()
    process = fadeloop.start(*flags[:3], "--duration", 1e9, "--seeds", 50, "--out", "endless")
    wait_for(lambda: any(rows(each) for each in fadeloop.folder.glob("endless/*/*")))
    process.terminate()
    assert fadeloop.finish(process)[0] == 0
    assert all(ends_at_zero(each) for each in fadeloop.folder.glob("endless/*/*") if rows(each))


@pytest.mark.slow
def test_a_verdict_that_is_approximate_is_marked_in_the_table_and_in_the_report(cli, tmp_path):
    mix = "channel.round_trip=true,control.delay_ticks=7"
    out = cli("run", TWO_INPUTS, "--fast", "--duration", 1, "--compare", mix, "--out", "study")[1]
    assert out.count("stable, approximately") == 1
    assert cli("report", "study")[0] == 0
    assert (tmp_path / "study/report.html").read_text(encoding="utf-8").count("stable, approximately") == 1


def test_a_trace_that_is_missing_in_the_last_design_is_named_before_any_run(cli, tmp_path):
    code, _, err = cli("run", TWO_INPUTS, "--fast", "--compare", "emulator.trace=nope.csv", "--out", "study")
    assert (
        code == 2 and err.startswith("error: emulator.trace=nope.csv: ") and not (tmp_path / "study").exists()
    )


def test_a_stopped_series_keeps_the_runs_that_finished_beside_a_slow_one(tmp_path, monkeypatch):
    monkeypatch.setattr(series.posix, "usable_cores", lambda: [0, 1])
    monkeypatch.setattr(series, "requests_from_signals", lambda: signalled)
    monkeypatch.setattr(series, "_stop_catching_signals", lambda: None)
    signalled, finished = RunRequests(), read_comparison(SAMPLE).designs[0].runs[0]

    def run_one(design, plan, requests, node_pool):
        if (seed := plan.options.seed) not in (1, 4):
            return replace(finished, seed=seed)
        if seed == 4:
            signalled.end("SIGINT")
        wait_for(requests.is_ending)
        return replace(finished, seed=seed, ended="stopped")

    options = RunOptions(1, 1, True, tmp_path / "study")
    series.Series({"a": load(TWO_INPUTS)}, range(1, 9), options, make_plan, False, print).run(
        run_one, lambda *_: None
    )
    assert [run.seed for run in read_comparison(tmp_path / "study").designs[0].runs] == [2, 3]
