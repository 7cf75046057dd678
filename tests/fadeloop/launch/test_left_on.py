"""That the input may still be on reaches the person, however the run ends."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support.processes import TIMEOUT, description, line_with, rows, sets
from tests.support.side_by_side import side_by_side
from tests.support.troublesome import FILES, once, tank, written

STILL_ON = "may still be on"
ENDLESS = ["--yes", "--duration", "inf", "--out", "run"]
SCRIPT = """
import fadeloop, signal, warnings
signal.signal(signal.SIGINT, signal.default_int_handler)
warnings.filterwarnings("ignore", ".*may still be on")
fadeloop.run(fadeloop.load_scenario("tank.toml", {"plant.driver": "mine.py:Unwatched"}), 600, out="run", yes=True)
"""


def driving(fadeloop):
    process = fadeloop.start("run", *tank("KeepsItsInput"), *ENDLESS)
    once(lambda: any(written(fadeloop)), process)
    return process


def a_cancelled_zero(fadeloop):
    process = driving(fadeloop)
    process.terminate()
    code, out, err = fadeloop.finish(process)
    assert code == 1 and STILL_ON in err and STILL_ON in out and "CancelledError" in out
    assert rows(fadeloop.folder / "run")[-1]["u_0"] == written(fadeloop)[-1] != 0


def a_stopped_series(fadeloop):
    process = fadeloop.start("run", *tank("KeepsItsInput"), "--yes", "--seeds", 2, "--duration", 600)
    once(lambda: any(written(fadeloop)), process)
    process.terminate()
    code, _, err = fadeloop.finish(process)
    assert code == 1 and STILL_ON in err


def a_killed_launcher(fadeloop):
    process = driving(fadeloop)
    process.kill()
    assert STILL_ON in fadeloop.finish(process)[2]


def ctrl_c_in_python(fadeloop):
    command = [sys.executable, "-c", SCRIPT]
    with subprocess.Popen(command, cwd=fadeloop.folder, stderr=subprocess.PIPE, text=True) as script:
        try:
            line_with("this board has no watchdog", script.stderr)  # while it runs
            once(lambda: any(written(fadeloop)), script)
            for _ in range(2):
                script.send_signal(signal.SIGINT)
            err = script.communicate(timeout=TIMEOUT)[1]
        finally:
            script.kill()
    before, _, after = err.partition("\nKeyboardInterrupt")
    assert STILL_ON in before.partition("Traceback")[0] and STILL_ON in after, err
    assert STILL_ON in description(fadeloop.folder / "run")["outcome"]["fault"]


def a_law_that_fails_before_the_first_tick(fadeloop):
    (fadeloop.folder / "bad.py").write_text("from mine import Law\nLaw.command = lambda self, sample: 1 / 0")
    slow = sets("control.law=bad.py:Law", "rate_hz=0.05", "lead=19.7")
    code, _, err = fadeloop("run", *tank("NeverTakesZero"), *slow, *ENDLESS)
    error = next(line for line in err.splitlines() if line.startswith("error: "))
    assert code == 1 and "ZeroDivisionError" in error and STILL_ON in error
    assert [row["u_0"] for row in rows(fadeloop.folder / "run")] == [None]  # nothing was ever written


def an_actuator_killed_while_it_opens(fadeloop):
    process = fadeloop.start("run", *tank("SlowToOpen"), *ENDLESS)
    once((fadeloop.folder / "blocked").exists, process)
    os.kill(description(fadeloop.folder / "run")["nodes"]["actuator"]["pid"], signal.SIGKILL)
    code, _, err = fadeloop.finish(process)
    assert code == 1 and STILL_ON in err


def a_driver_that_neither_opens_nor_takes_zero(fadeloop):
    (fadeloop.folder / "bad.py").write_text(
        "from mine import Tank\nTank.open = Tank.write = lambda *_: 1 / 0"
    )
    code, _, err = fadeloop("run", *tank("Tank"), *sets("plant.driver=bad.py:Tank"), *ENDLESS)
    error = next(line for line in err.splitlines() if line.startswith("error: "))
    assert code == 2 and error.count(STILL_ON) == 1


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "cases",
    [
        [a_killed_launcher, ctrl_c_in_python, a_driver_that_neither_opens_nor_takes_zero],
        [
            a_cancelled_zero,
            a_stopped_series,
            a_law_that_fails_before_the_first_tick,
            an_actuator_killed_while_it_opens,
        ],
    ],
)
def test_it_is_said_on_standard_error_on_every_path(tmp_path, cases):
    side_by_side(tmp_path, FILES, {case.__name__: case for case in cases})
