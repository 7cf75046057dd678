"""Falls are given the cause that the test brought about."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fadeloop
from fadeloop.reports.figures.run import trajectory_figure
from fadeloop.reports.recorded import read_run
from runtime.host.requests import Disturbance, RadioWarning
from runtime.recording.events import MOST_EVENTS
from runtime.recording.rows import Row
from runtime.scenario.build import load
from tests.support.bench import Bench, plan_for
from tests.support.known_falls import closed

UPRIGHT = ("plant.start=upright", "safety.watchdog=2")


@pytest.mark.parametrize(
    ("cause", "words", "kind"),
    [
        ("push", "a push of 2 rad/s", "push"),
        ("forced", "a forced burst", "burst"),
        ("stall", "that held", "stall"),
    ],
)
def test_a_fall_is_put_down_to_what_was_done_to_the_twin(cause, words, kind):
    bench = Bench(plan_for("srv02", *UPRIGHT, "safety.max_silence=3", seed=1, duration=4))
    bench.at_tick[5] = lambda: bench.requests.take(RadioWarning("the radio was reset"))
    bench.at_tick[20] = {
        "push": lambda: bench.requests.take(Disturbance("push", 2)),
        "forced": lambda: bench.requests.take(Disturbance("burst", 60)),
        "stall": lambda: bench.stall(1.0),
    }[cause]
    outcome, events = closed(bench.plan.scenario, bench.run().records, bench.falls, bench.plan.first_gains)
    (fall,) = outcome.explained_falls
    assert (fall.cause, fall.time) == (cause, bench.rows[-1].time) and words in fall.text
    assert [event.kind for event in events] == ["mode", "radio", kind, "fall", "mode"]
    assert (outcome.forced > 0) == (cause == "forced")


def test_many_stalls_stay_bounded_and_push_no_fall_out():
    rows = [Row(k, k, [0.0] * 4, [], [0.0], delta=1 - k % 2, skipped=k % 2) for k in range(3 * MOST_EVENTS)]
    rows[4] = rows[4]._replace(delta=None)
    kinds = [event.kind for event in closed(load("srv02"), rows, 1, None)[1]]
    assert (kinds.count("stall"), kinds.count("fall")) == (MOST_EVENTS, 1)


@pytest.mark.slow
def test_after_a_swing_up_the_summary_the_report_and_the_plot_agree(cli):
    Path("link.csv").write_text("delivered\n" + "1\n" * 20 + "0\n" * 12 + "1\n" * 400)
    settings = ("safety.swing_up_again=true", "emulator.trace=link.csv", "plant.start=upright")
    flags = [word for setting in settings for word in ("--set", setting)]
    summary = cli("run", "srv02", "--fast", "--duration", "4", "--seed", "1", "--out", "run", *flags)[1]
    run = read_run(Path("run"))
    (fall,), ((stopped, resumed),) = run.outcome.explained_falls, run.swing_ups
    assert (fall.time, fall.cause) == (stopped, "burst")
    modes = [event for event in run.events if event.kind == "mode"]
    assert [each.text for each in modes[1:]] == ["homing", "swing-up", "networked control", "stopped"]
    assert stopped <= modes[1].time < modes[2].time < modes[3].time == resumed
    assert cli("report", "run")[0] == 0
    page = Path("run/report.html").read_text(encoding="utf-8")
    for words in (f"({run.table['time'][-1]:.1f} s, with", f"Fell at {stopped:.2f} s. {fall.text}"):
        assert words in summary and words in page
    assert f"fall at {stopped:.2f} s" in page and "Timing" not in page
    time, volts = trajectory_figure(run).axes[4].lines[0].get_data()
    assert np.isnan(volts[(time >= stopped) & (time < resumed)]).all()

    # As the first release would have left it, and then as a spreadsheet would.
    old = shutil.copytree("run", Path("old"))
    content = json.loads((old / "run.json").read_text())
    del content["events"], content["outcome"]["explained_falls"], content["outcome"]["end"]
    (old / "run.json").write_text(json.dumps(content))
    derived = fadeloop.load_run(old).outcome
    (again,) = derived.explained_falls  # its rows do not say which limit was passed
    assert (
        again[:2] == fall[:2]
        and fall.text.startswith(again.text)
        and "pendulum angle" in fall.text[len(again.text) :]
    )
    assert replace(derived, explained_falls=(fall,)) == run.outcome
    (old / "ticks.csv").write_text((old / "ticks.csv").read_text().replace(",", ";"))
    np.testing.assert_equal(read_run(old).table, run.table)
