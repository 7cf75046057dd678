import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.processes import rows

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "examples"


def printed(name, folder):
    """A run that ends in a fall gives a warning, and that is an error here."""
    return subprocess.run(
        [sys.executable, "-W", "error::UserWarning", EXAMPLES / name],
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def ticks_of(fadeloop, name, duration):
    outcome = fadeloop.json("run", EXAMPLES / name, "--fast", "--seed", 1, "--duration", duration)
    assert (outcome["falls"], outcome["fault"]) == (0, None)
    return rows(fadeloop.folder / outcome["out"])[:-1]


def test_the_pi_law_brings_the_tank_to_each_level(fadeloop):
    ticks = ticks_of(fadeloop, "tank.toml", 60)
    assert all(0 <= row["u_0"] <= 1 for row in ticks)
    np.testing.assert_allclose([ticks[149]["x_0"], ticks[299]["x_0"]], [0.6, 0.4], atol=0.005)


def test_the_mpc_parks_the_cart_and_its_plans_ride_out_drops(fadeloop):
    ticks = ticks_of(fadeloop, "mpc.toml", 8)
    assert abs(ticks[-1]["x_0"]) < 0.05
    assert sum(not row["delta"] and abs(row["u_0"]) > 0.5 for row in ticks) > 3


def test_the_arm_follows_the_square_wave(tmp_path):
    assert float(re.search(r"([\d.]+) rad", printed("square_wave.py", tmp_path))[1]) < 0.08


def test_the_best_phi_beats_zero_and_hold(tmp_path):
    zero, hold, best = map(float, re.findall(r": (\S+) a tick", printed("zero_or_hold.py", tmp_path)))
    assert best < min(zero, hold)
