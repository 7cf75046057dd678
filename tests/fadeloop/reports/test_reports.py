import json
import os
import re
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from mcap.reader import make_reader

from tests.support.processes import SAMPLES, TWO_INPUTS, rows, sets, vector

MARKUP = "<script>alert(1)</script> $\\frac$"


def checked(path, pictures):
    html = Path(path).read_text(encoding="utf-8")
    assert html.count('src="data:image/png') == pictures and not re.search(r"<script|href=|src=\"http", html)
    assert html.index('class="verdict') < html.index("<h2")
    return html


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("name", "pictures"), [("run", 2), ("sweep.json", 1), ("simulation.json", 3)])
def test_each_kind_of_format_1_still_gives_a_report(cli, name, pictures):
    assert cli("report", SAMPLES / "format1" / name, "--out", "report.html")[0] == 0
    assert "mean-square stable" in checked("report.html", pictures)


def test_a_users_markup_stays_text(cli):
    named = sets(f"name='{MARKUP}'", f"plant.state_names=['{MARKUP}', 'b', 'c']")
    cli(
        "simulate",
        TWO_INPUTS,
        *named,
        "--runs",
        10,
        "--duration",
        1,
        "--compare",
        f"name='{MARKUP}'",
        "--out",
        "a.json",
    )
    cli("sweep", TWO_INPUTS, *named, "--key", "control.R", "--values", "1,2", "--out", "b.json")
    for name, pictures in (("a", 3), ("b", 1)):
        assert cli("report", f"{name}.json")[0] == 0
        assert "&lt;script&gt;alert(1)" in checked(f"{name}.html", pictures)


@pytest.mark.slow
def test_a_run_that_was_killed_reports_and_exports(fadeloop, cli):
    process, out, pids = fadeloop.running(TWO_INPUTS, *sets(f"name='{MARKUP}'"))
    process.send_signal(signal.SIGSTOP)
    os.kill(pids["actuator"], signal.SIGKILL)
    process.kill()
    fadeloop.finish(process)
    table = rows(out)
    with (out / "ticks.csv").open("a") as file:
        file.write("99,4.95,0.12")
    assert [
        cli(*command, out)[0] for command in (["report"], ["export"], ["export", "--format", "mcap"])
    ] == [0] * 3
    assert "no recorded end" in checked(out / "report.html", 3)
    saved = scipy.io.loadmat(out / "run.mat")
    np.testing.assert_array_equal(saved["x"], np.array([vector(row, "x") for row in table], float))
    with (out / "run.mcap").open("rb") as file:
        messages = [json.loads(message.data) for *_, message in make_reader(file).iter_messages()]
    assert [each["u"] for each in messages] == [vector(row, "u") for row in table]
    assert messages[2]["timestamp"] - messages[1]["timestamp"] == pytest.approx(0.05, abs=1e-5)


def test_what_is_no_recording_is_refused(cli):
    Path("other.json").write_text('{"format": 1}')
    shutil.copytree(SAMPLES / "format1/run", "run")
    Path("run/ticks.csv").write_text("tick,time,u_0,delta\n0,0,1,1\n")
    assert [cli("report", name)[0] for name in (".", "other.json", "absent", "run")] == [2] * 4
