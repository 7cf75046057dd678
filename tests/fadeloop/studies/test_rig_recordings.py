import json
import math
import re

import numpy as np
import pytest

from fadeloop.studies.identification.commissioning import shake
from fadeloop.studies.identification.recording import read_recording, save_recording
from runtime.errors import InputError
from runtime.host.requests import RunRequests
from runtime.scenario.build import load
from tests.support.processes import sets

RIG = load("qube").rig
TIME = np.arange(600) / 100
WAVES = np.column_stack([TIME, 0.5 * np.sin(3 * TIME), 0.3 * np.sin(9 * TIME), np.cos(5 * TIME)])
HEADER = "time,arm,pendulum,volts"


def written(path, header, rows, separator=",", encoding="utf-8"):
    lines = [separator.join(map(str, row)) for row in np.asarray(rows).tolist()]
    path.write_text("\n".join([header, *lines]), encoding=encoding)
    return path


def shaken(*truth):
    return shake(load("qube", [f"plant.true.{each}" for each in truth]), RunRequests(), print)


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        ["arm_inertia=4e-5", "arm_damping=0", "resistance=5", "dead_band=0", "friction_volts=0"],
        ["arm_inertia=5e-4", "dead_band=0.6", "friction_volts=0.3"],
    ],
)
def test_the_shaking_moves_a_light_or_a_heavy_rig_within_bounds(truth):
    _, arm, pendulum, volts = np.abs(shaken(*truth)).max(axis=0)
    assert 0.15 < arm < 0.8 and 0.05 < pendulum < 1 and volts <= 3


@pytest.mark.slow
def test_a_foreign_recording_in_moving_pieces_is_fitted_with_its_signs(cli, tmp_path):
    run = shaken("dead_band=0.3")
    # Uneven, but with every large change of the volts.
    run = run[(np.random.default_rng(0).random(len(run)) < 0.5) | (abs(np.diff(run[:, 3], prepend=0)) > 0.02)]
    time, arm, pendulum, volts = run.T
    from_upright = np.degrees(-pendulum) % 360 - 180
    rows = np.column_stack([volts, time % 2 * 1000, np.round(-arm * 2048 / math.tau), from_upright])
    path = written(tmp_path / "lab.txt", "Vm;t [ms];theta (counts);alpha_deg", rows, ";", "utf-16")
    code, out, err = cli(
        "rig", "identify", "qube", "--from", str(path), "--json", *sets("plant.driver=quanser")
    )
    assert code == 0, err
    assert re.findall(r"(arm|pendulum) is reversed", err) == ["arm", "pendulum"] and "from upright" in err
    fit = json.loads(out)
    assert min(fit["quality"]) > 0.9 and fit["parameters"]["dead_band"] == pytest.approx(0.32, abs=0.04)
    assert "another rig" in cli("rig", "identify", "--from", str(path), "--out", "other.toml")[2]
    assert load("other.toml").settings.plant.true.pendulum_length is None


def test_units_may_have_their_own_row_and_runs_a_column(tmp_path):
    rows = np.column_stack([WAVES * (1000, 180 / math.pi, 1, 1), TIME // 3])
    path = written(tmp_path / "a.csv", f"{HEADER},trial\nms,deg,rad,V,#", rows)
    runs = read_recording(path, RIG, print)
    assert len(runs) == 2 and np.concatenate(runs) == pytest.approx(WAVES)


SPARE = np.random.default_rng(0).integers(0, 2, len(TIME))
IN_OTHER_UNITS = WAVES * (1000, 180 / math.pi, 1, 1)


@pytest.mark.parametrize(
    ("header", "rows", "flags"),
    [
        (f"# {HEADER}", WAVES, []),
        (f"Run 3, 100 Hz\nrows,seconds\n600,6\n\n{HEADER}", WAVES, []),
        (f"{HEADER},T (°C),t,run,v", np.column_stack([WAVES, TIME, SPARE, SPARE, 0 * TIME]), []),
        (f"{HEADER},theta,trial", np.column_stack([WAVES, SPARE, TIME // 1]), ["arm=arm", "run=none"]),
        ("", IN_OTHER_UNITS, ["time=1 (ms)", "arm=2 (deg)", "pendulum=3", "volts=4"]),
        ("millis,enc0_deg,arm,out", IN_OTHER_UNITS, ["time=1", "arm=enc0_deg", "pendulum=arm", "volts=out"]),
    ],
)
def test_names_and_values_choose_the_columns_and_a_flag_is_final(tmp_path, header, rows, flags):
    path = written(tmp_path / "a.csv", header, rows)
    path.write_text(path.read_text("utf-8") + "\n\n600 rows saved\n", "utf-8")
    (run,) = read_recording(path, RIG, print, flags)
    assert run == pytest.approx(WAVES)


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("", WAVES, "no time column among: 1, 2, 3, 4.*--column"),
        ("time,arm,arm speed,volts", WAVES, "no pendulum column"),
        ("time,arm,theta,volts", WAVES, r"--column arm=arm \(from -0.5 .*--column arm=theta \(from -0.3"),
        ("time,arm (mm),pendulum,volts", WAVES, "unit of"),
        (f"{HEADER}\n#N/A,0,0,0", WAVES, "#N/A"),
        (HEADER, WAVES[:200], "too short"),
        (HEADER, WAVES * (1000, 1, 1, 1), "milliseconds"),
        (HEADER, WAVES * (1, 57.3, 57.3, 1), "radians"),
        (HEADER, WAVES * (1, 1, 0, 1), "never changes"),
        (HEADER, WAVES * (1, 1, 1, math.nan), "not a number"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, header, rows, words):
    with pytest.raises(InputError, match=words):
        read_recording(written(tmp_path / "a.csv", header, rows), RIG, print)


def test_raw_data_are_never_overwritten(tmp_path):
    first, second = (save_recording(run, beside=tmp_path / "lab.toml") for run in (WAVES, WAVES[:500]))
    assert first != second and np.array_equal(read_recording(first, RIG, print)[0], WAVES)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["design"], ["simulate", "--runs", "2", "--duration", "1"]])
def test_a_poor_fit_is_warned_of(cli, command):
    for quality, warned in (("[0.9, 0.5]", True), ("[0.9, 0.9]", False)):
        code, out, err = cli(*command, "qube", *sets(f"plant.fit_quality={quality}"))
        assert code == 0 and ("plant.fit_quality" in out + err) == warned
