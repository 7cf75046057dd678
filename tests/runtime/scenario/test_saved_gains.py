"""Gains that were saved for one rate do not pass silently at another."""

import json

import pytest

from runtime.errors import InputError
from runtime.scenario.build import load
from tests.support.processes import SAMPLES


@pytest.mark.parametrize("name", ["gains.json", "gains.mat", "pendulum_run/run.json"])
def test_the_first_releases_gains_are_refused_at_another_rate(name):
    gains = f"control.gains={SAMPLES / 'format1' / name}"
    with pytest.raises(InputError, match=r"12 Hz.* 60 Hz.*rate_hz = 12"):
        load("qube", [gains])
    assert "made for" not in str(load("qube", [gains, "rate_hz=12"]).notes)
    assert "made for 12 Hz" in str(load("qube", [f"{gains}:gains", "control.Q[0]=20"]).notes)


@pytest.mark.parametrize("later", ["control.gains=none", "control.gains=[0, -2, 0, 0]"])
def test_gains_that_were_replaced_have_no_say(later):
    assert "made for" not in str(
        load("qube", [f"control.gains={SAMPLES / 'format1/gains.json'}", later]).notes
    )


@pytest.mark.parametrize("rate", [{}, {"rate_hz": None}, {"rate_hz": "fast"}, {"rate_hz": [1, [2]]}])
def test_gains_that_state_no_rate_are_taken_as_they_are(tmp_path, rate):
    (tmp_path / "own.json").write_text(json.dumps({"gains": [0, -2, 0, 0], **rate}))
    assert load("qube", [f"control.gains={tmp_path / 'own.json'}"]).own_gains[0].tolist() == [[0, -2, 0, 0]]
