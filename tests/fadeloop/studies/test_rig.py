import json
import os
import pty
from pathlib import Path

import pytest

from plant_drivers.twin import twin_of
from runtime.model.rig import linearise
from runtime.scenario.build import load
from tests.support.bench import Bench, plan_for
from tests.support.processes import sets

OFF = {
    "srv02": [
        "pendulum_length=0.42",
        "arm_length=0.17",
        "resistance=3.3",
        "motor_constant=0.0095",
        "friction_volts=0.13",
        "dead_band=0.35",
        "lag=0.004",
    ],
    "qube": [
        "pendulum_length=0.1",
        "pendulum_mass=0.03",
        "arm_inertia=1.7e-4",
        "resistance=9.5",
        "friction_volts=0.07",
        "dead_band=0.6",
        "pivot_friction=4e-5",
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OFF)
def test_identify_finds_a_twin_that_is_far_off_and_its_scenario_balances(cli, name):
    truth = [f"plant.true.{each}" for each in OFF[name]]
    code, out, err = cli("rig", "identify", name, *sets(*truth), "--json")
    assert code == 0, err
    fit, before, after = json.loads(out), load(name, truth), load("identified.toml")
    assert min(fit["quality"]) > 0.9 > min(fit["quality_before"])
    real = before.rig.changed(before.settings.plant.true)
    assert after.rig.changed(after.settings.plant.true) == real
    assert pytest.approx(linearise(twin_of(before).model).A, rel=0.12, abs=0.2) == after.continuous.A
    assert fit["friction_volts"] == pytest.approx(before.settings.plant.true.friction_volts, abs=0.02)
    assert after.rig.dead_band == pytest.approx(real.dead_band + before.settings.plant.dead_band, abs=0.02)
    assert after.rig.lag == pytest.approx(real.lag, abs=5e-4)
    assert after.rig.pivot_friction == pytest.approx(real.pivot_friction, abs=1e-5)
    assert after.settings.plant.fit_quality == pytest.approx(fit["quality"], abs=1e-3)
    assert Bench(plan_for("identified.toml", duration=20, seed=1)).run().gate.fault is None
    assert "never overwritten" in cli("rig", "identify", name)[2]
    again = cli("rig", "identify", name, *sets(*truth), "--from", fit["recording"], "--out", "again.toml")
    assert again[0] == 0 and "warning" not in again[2]
    assert Path("again.toml").read_text() == Path("identified.toml").read_text()


def test_check_passes_a_sound_rig_and_fails_a_jammed_one(cli):
    assert cli("rig", "check", "qube")[0] == 0
    code, out, _ = cli("rig", "check", "qube", "--set", "plant.friction_volts=3")
    assert code == 1 and "hardly moved" in out
    assert cli("rig", "check", "paper")[0] == 2


SDK = """
import time
from runtime.scenario.build import load
from tests.support.quanser_stand_in import Board, Card, DigitalState, HILError

def HIL(kind, identifier):
    start = time.perf_counter()
    board = Board(load("qube"), lambda: time.perf_counter() - start)
    board.count = lambda channel: 0
    return Card(board, kind, identifier)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "code", "words"), [("no", 2, "nothing moved"), ("yes\n\n", 1, "did not count")]
)
def test_a_real_rig_asks_on_a_terminal_and_guides_the_hand(fadeloop, answer, code, words):
    (fadeloop.folder / "quanser").mkdir()
    (fadeloop.folder / "quanser/hardware.py").write_text(SDK)
    fadeloop.environment["PYTHONPATH"] = os.pathsep.join(
        [str(fadeloop.folder), str(Path(__file__).parents[3])]
    )
    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{answer}\n".encode())
    process = fadeloop.start(
        "rig", "check", "qube", *sets("plant.driver=quanser", "safety.watchdog=100"), stdin=terminal
    )
    found, out, err = fadeloop.finish(process)
    os.close(keyboard), os.close(terminal)
    assert found == code and "Type yes" in err and words in out + err
