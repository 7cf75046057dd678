import asyncio
import contextlib
import io
import json
import pickle
import signal
import subprocess
import sys

import control
import numpy as np
import pytest
import scipy.io

import fadeloop
from fadeloop.reports.figures.run import link_and_cost_figure, trajectory_figure
from fadeloop.reports.recorded import read_run
from tests.support.processes import (
    SAMPLES,
    TIMEOUT,
    TWO_INPUTS,
    description,
    ends_at_zero,
    rows,
    vector,
    wait_for,
)

SQUARE = {"reference": {"state": 1, "shape": "square", "amplitude": 2, "period": 1}}
LAW = """
class Steady:
    def __init__(self, scenario, seed): pass
    def command(self, sample): return [0.25, sample.reference]
"""
MOTOR = """
import pathlib
class Motor:
    def __init__(self, scenario, seed): pass
    def open(self): pathlib.Path("opened").touch()
    def read(self, *_): return [0.0, 0.0, 0.0]
    def write(self, *_): pass
    def close(self): pass
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_a_notebook_runs_its_law_and_the_report_judges_nothing(tmp_path, cli):
    (tmp_path / "law.py").write_text(LAW)
    scenario = fadeloop.load_scenario(TWO_INPUTS, {**SQUARE, "control.law": "law.py:Steady"})

    async def cell():
        return fadeloop.run(scenario, duration=2, seed=np.int64(3), fast=True, out="run")

    async def kernel():
        return await asyncio.to_thread(asyncio.run, cell())

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        run = asyncio.run(kernel())
    ticks = rows("run")[:-1]
    assert run.x.tolist() == [vector(row, "x") for row in ticks] and len(run.time) == 40
    assert run.theta.tolist() == [row["theta"] for row in ticks]
    assert run.reference.tolist() == ([2] * 10 + [-2] * 10) * 2
    assert run.u[run.delta == 1].tolist() == [[0.25, each] for each in run.reference[run.delta == 1]]
    assert dict(run.outcome) == description("run")["outcome"] and run.outcome.ended == "duration"
    assert [(each["time"], each["text"]) for each in run.events] == [(0, "networked control"), (2, "stopped")]

    (tmp_path / "law.py").unlink()
    assert [cli("report", "run", "--figures", "svg")[0], cli("export", "run")[0]] == [0, 0]
    html = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert 'class="verdict unjudged"' in html and "mean-square" not in html
    assert len(list(tmp_path.glob("run/report_*.svg"))) == 2  # lockstep has no timing
    assert scipy.io.loadmat("run/run.mat")["reference"][:40, 0].tolist() == run.reference.tolist()
    recorded = read_run(run.folder)
    assert trajectory_figure(recorded).axes[1].lines[-1].get_ydata()[:40].tolist() == run.reference.tolist()
    mean_so_far = link_and_cost_figure(recorded, None).axes[1].lines[0].get_ydata()
    assert mean_so_far[-1] == pytest.approx(run.outcome.mean_cost)


@pytest.mark.slow
def test_a_script_without_a_guard_finds_its_law_and_an_interrupt_stops_it_in_order(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/law.py").write_text(LAW)
    settings = {**SQUARE, "control.law": "law.py:Steady"}
    (tmp_path / "lab/script.py").write_text(
        "import fadeloop, signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"fadeloop.run(fadeloop.load_scenario({TWO_INPUTS!r}, {settings!r}), duration=600, out='run')"
    )
    with subprocess.Popen([sys.executable, "lab/script.py"], stderr=subprocess.PIPE, text=True) as script:
        try:
            wait_for(lambda: rows("run") or script.poll() is not None, "a tick")
            script.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in script.communicate(timeout=TIMEOUT)[1]
        finally:
            script.kill()
    outcome = fadeloop.load_run("run").outcome
    assert (outcome.ended, outcome.fault) == ("stopped", None) and ends_at_zero("run")


@pytest.mark.filterwarnings("ignore:there is no")
def test_a_real_plant_moves_only_after_a_yes(tmp_path):
    (tmp_path / "motor.py").write_text(MOTOR)
    scenario = fadeloop.load_scenario(TWO_INPUTS, {"plant.driver": "motor.py:Motor", "safety.watchdog": 5})
    for answer in (False, "no"):
        with pytest.raises(fadeloop.InputError, match="yes=True"):
            fadeloop.run(scenario, duration=0.1, yes=answer)
    assert not (tmp_path / "opened").exists()
    assert fadeloop.run(scenario, duration=0.1, yes=True).outcome.ticks == 2
    assert (tmp_path / "opened").exists()


@pytest.mark.parametrize("name", ["run", "pendulum_run"])
def test_a_released_run_loads(name):
    run = fadeloop.load_run(str(SAMPLES / "format1" / name))
    ticks = [row for row in rows(run.folder) if row["delta"] is not None]
    assert run.u.tolist() == [vector(row, "u") for row in ticks] and run.reference is None
    assert len(run.time) == run.outcome["ticks"] and run.delta.sum() == run.outcome.delivered
    assert json.loads(json.dumps(run.events))[0]["kind"] == "mode"


def test_a_name_a_path_or_a_scenario_will_do(cli):
    paper = fadeloop.load_scenario("paper")
    assert fadeloop.design(scenario="paper").gains.tolist() == fadeloop.design(paper).gains.tolist()
    assert len(fadeloop.sweep(SAMPLES / "two_inputs.toml", [0, 1])) == 2
    assert pickle.loads(pickle.dumps(fadeloop.design)) is fadeloop.design
    changed = fadeloop.load_scenario(paper, {"control.phi": 0.25, "control.Q[1]": 7})
    assert (changed.problem.phi[0], changed.problem.Q[1, 1]) == (0.25, 7) and paper.problem.Q[1, 1] != 7
    np.testing.assert_array_equal(changed.problem.plant.A, paper.problem.plant.A)
    with pytest.raises(fadeloop.InputError, match="is a dict"):
        fadeloop.design({})
    assert cli("--version")[:2] == (0, f"fadeloop {fadeloop.__version__}\n")


@pytest.mark.filterwarnings("error")
def test_a_system_keeps_its_names_and_an_unused_matrix_is_named():
    def cart(C, D):
        return control.ss([[0, 1], [0, -1]], [[0], [1]], C, D, states=["place", "speed"], inputs=["force"])

    settings = {"channel.loss": 0.1, "rate_hz": 10, "plant.noise": 0.01}
    whole = fadeloop.load_scenario(None, settings, plant=cart(np.eye(2), 0))
    assert (whole.state_names, whole.input_names) == (("place", "speed"), ("force",))
    with pytest.warns(UserWarning, match=r"C and D.*unused"):
        fadeloop.load_scenario(None, settings, plant=cart([[1, 0]], 0))
    measured = {**settings, "plant.C": [[1, 0]], "plant.measurement_noise": 0.01}
    assert fadeloop.load_scenario(None, measured, plant=cart([[1, 0]], 0)).problem.outputs
    with pytest.warns(UserWarning, match="D is unused"):
        fadeloop.load_scenario(None, measured, plant=cart([[1, 0]], 1))
