"""The run folder when its writer fails, and the stamps in it."""

import asyncio
import csv
import json
import os
import time
from datetime import datetime
from types import SimpleNamespace

import pytest
from mcap.reader import make_reader

import fadeloop
from actuator_node.journal import RunJournal
from actuator_node.link_monitor import LinkMonitor
from actuator_node.loop_io import Snapshot
from actuator_node.recorder import Recorder
from channel_emulator.fitting.reading import read_trace
from fadeloop.reports.figures.run import trajectory_figure
from fadeloop.reports.recorded import read_run
from runtime.recording.events import EventLog, Remark
from runtime.recording.mode import Mode
from runtime.recording.rows import Row
from runtime.scenario.build import load
from tests.support.bench import plan_for
from tests.support.processes import SAMPLES, TWO_INPUTS, description, rows, vector, wait_for

RELEASED = SAMPLES / "second_release"
ROW = Row(0, 0.0, [0.0] * 3, [], [0.0] * 2, delta=1)
AFTER_A_SWING_UP = Snapshot(7.25, Mode.BALANCING, ROW.x, ROW.u, None, tick_zero=7.0)


def journal_in(folder):
    plan = plan_for(TWO_INPUTS, out=folder)
    return RunJournal(plan, Recorder(plan, folder, 1, {}), SimpleNamespace(send=lambda *records: None))


@pytest.mark.parametrize("error", [ValueError("a slip"), asyncio.CancelledError("a slip")])
def test_whatever_fails_in_the_recorder_ends_the_run_and_costs_no_row(tmp_path, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(EventLog, "add", fail)
    journal = journal_in(tmp_path)
    journal.add(ROW)
    fault = wait_for(lambda: journal.pulse(AFTER_A_SWING_UP) or journal.fault)
    journal.add(ROW._replace(tick=1))
    assert fault.startswith("the recording failed") and "a slip" in fault
    assert journal.close(AFTER_A_SWING_UP, "duration", None).fault == fault and len(rows(tmp_path)) == 2


def test_run_json_is_on_the_disk_before_it_takes_the_old_ones_place(tmp_path, monkeypatch):
    journal, steps = journal_in(tmp_path), []
    replace, sync = os.replace, os.fsync
    monkeypatch.setattr(os, "fsync", lambda each: (steps.append(os.fstat(each).st_ino), sync(each)))
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), steps.append("replace")))
    journal.close(AFTER_A_SWING_UP, "duration", None)
    assert steps[-3:] == [(tmp_path / "run.json").stat().st_ino, "replace", tmp_path.stat().st_ino]
    assert (tmp_path / "ticks.csv").stat().st_ino in steps


def first_stamp(cli, folder):
    assert cli("export", folder, "--out", "run.mcap")[0] == 0
    with open("run.mcap", "rb") as file:
        message = next(make_reader(file).iter_messages())[2]
    assert message.log_time / 1e9 == pytest.approx(json.loads(message.data)["timestamp"], abs=1e-5)
    return message.log_time / 1e9


def test_an_export_is_stamped_from_the_first_tick_even_if_the_run_was_killed(cli, tmp_path):
    journal, before = journal_in(tmp_path), time.time()
    journal.add(ROW)
    journal.pulse(AFTER_A_SWING_UP)
    after = time.time()
    wait_for(lambda: description(tmp_path)["first_tick"])
    assert before - 0.25 - 1e-5 <= first_stamp(cli, tmp_path) <= after - 0.25 + 1e-5


def test_a_released_runs_export_allows_for_its_homing_and_swing_up(cli):
    about = description(RELEASED / "swung_run")
    started, homing = datetime.fromisoformat(about["started"]).timestamp(), about["events"][0]
    assert homing["text"] == "homing" and homing["time"] < -2
    assert first_stamp(cli, RELEASED / "swung_run") == pytest.approx(started - homing["time"], abs=1e-5)


@pytest.mark.slow
def test_readings_are_recorded_after_the_released_columns_and_a_run_without_them_opens(cli, tmp_path):
    old = fadeloop.load_run(RELEASED / "outputs_run")
    assert old.y is None and old.x.tolist() == [vector(row, "x") for row in rows(old.folder)[:-1]]
    run = fadeloop.run(old.scenario, duration=1, seed=1, fast=True, out=tmp_path / "new")
    headers = [next(csv.reader((each.folder / "ticks.csv").read_text().splitlines())) for each in (old, run)]
    assert headers[1] == [*headers[0], "y_0"] and run.x == pytest.approx(old.x)
    assert run.y.tolist() == [vector(row, "y") for row in rows(run.folder)[:-1]] != run.x.tolist()
    assert (
        trajectory_figure(read_run(run.folder)).axes[1].lines[0].get_ydata()[:-1].tolist()
        == run.y[:, 0].tolist()
    )


@pytest.mark.parametrize(("every", "warnings"), [(6, 1), (40, 0)])
def test_a_run_that_keeps_skipping_ticks_says_so_once(every, warnings):
    watch = LinkMonitor(load(TWO_INPUTS).problem.channel)
    skipped = ROW._replace(delta=0, late=1, skipped=1)
    told = [text for tick in range(1, 100) if (text := watch.add(ROW if tick % every else skipped))]
    assert len(told) == warnings and all("skipping ticks" in text for text in told)


def test_a_fit_of_a_run_says_that_a_radios_own_losses_are_in_it(tmp_path):
    journal = journal_in(tmp_path)
    journal.add(ROW)
    journal.note(Remark("radio", "it failed to send"))
    journal.close(AFTER_A_SWING_UP, "duration", None)
    (note,) = read_trace(tmp_path).notes
    assert "fading" in note and note.endswith("it failed to send")
