"""Delays and lost samples, with real processes."""

import re
import shutil

import pytest
from pytest import approx

from channel_emulator.air import Kind
from channel_emulator.fitting.reading import read_trace
from tests.support.processes import TWO_INPUTS, ends_at_zero, rows, sets, wait_for
from tests.support.radios import CLEAR_AIR, virtual_radios

STAMP = """
class Stamp:
    def __init__(self, scenario, seed): ...
    def command(self, sample):
        return [1e-3 * (sample.tick + 1)] * 2
"""


@pytest.mark.slow
@pytest.mark.parametrize("link", ["emulator", "radios"])
def test_commands_overlap_between_real_processes(fadeloop, tmp_path, link):
    (tmp_path / "law.py").write_text(STAMP)
    keys = [
        CLEAR_AIR,
        "rate_hz=10",
        "lead=0.02",
        "control.delay_ticks=5",
        "safety.max_silence=600",
        "safety.watchdog=600",
    ]
    with virtual_radios(tmp_path, "xbee", *keys, "radio.baud=9600", baud=9600) as (_, by_radio):
        keys = by_radio if link == "radios" else [*keys, "emulator.delay=0.25"]
        process, out, _ = fadeloop.running(TWO_INPUTS, *sets(*keys, "control.law=law.py:Stamp"))
        wait_for(lambda: sum(row["delta"] or 0 for row in rows(out)) > 5)
        process.terminate()
        assert fadeloop.finish(process)[0] == 0 and ends_at_zero(out)
    applied = [row for row in rows(out) if row["delta"]]
    assert all(round(row["command_0"] * 1e3) == row["tick"] - 4 and row["latency"] > 0.02 for row in applied)


@pytest.mark.slow
def test_a_run_with_lost_samples_is_fitted_replayed_and_reported(fadeloop):
    common = [TWO_INPUTS, "--fast", "--duration", 60, *sets("control.delay_ticks=1", "safety.max_silence=9")]
    lossy = sets("sensor_channel.gilbert_elliott={to_bad=0.1, to_good=0.3}")
    outcome = fadeloop.json("run", *common, *lossy, "--seed", 1, "--out", "first")
    sampled = [row["sampled"] for row in rows(fadeloop.folder / "first")]
    assert outcome["lost_samples"] == sampled.count(0) == approx(300, abs=90)
    assert (outcome["unsent"], outcome["delivered"] + outcome["dropped"]) == (1, 1199)
    assert fadeloop("run", *common, *sets("sensor_channel.trace=first"), "--out", "again")[0] == 0
    assert [row["sampled"] for row in rows(fadeloop.folder / "again")] == sampled
    (fadeloop.folder / "site.toml").write_text(f"base = {TWO_INPUTS!r}\n")
    fitted = fadeloop.json("channel", "fit", "first", "--sensor", "--into", "site.toml")
    shutil.copy(fadeloop.folder / "first/ticks.csv", fadeloop.folder / "copy.csv")
    assert read_trace(fadeloop.folder / "copy.csv", of_samples=True).delivered.tolist() == sampled[:-1]
    assert len(read_trace(fadeloop.folder / "copy.csv")) == 1199
    table = rows(fadeloop.folder / "first")[:-1]
    cut = "".join(f"{row['tick']:g},{row['delta']:g},{row['sampled']:g}\n" for row in table)
    (fadeloop.folder / "cut.csv").write_text(f"tick,delta,sampled\n{cut}")
    assert read_trace(fadeloop.folder / "cut.csv", of_samples=True).delivered.tolist() == sampled[:-1]
    assert fitted["rho_drop"] == approx(0.7, abs=0.08)
    assert fadeloop.json("design", "site.toml")["sensor_margin"] > 0.6
    assert fadeloop("report", "first")[0] == 0
    assert f"{sampled.count(0)} samples were lost" in (fadeloop.folder / "first/report.html").read_text()


@pytest.mark.slow
def test_a_laws_silence_on_a_round_trip_raises_no_alarm_and_is_not_fitted(fadeloop, cli):
    (fadeloop.folder / "rare.py").write_text(
        "class Law:\n    def __init__(self, scenario, seed): ...\n"
        "    def command(self, sample): return [0, 0] if sample.tick % 400 < 20 else None\n"
    )
    link = sets("channel.loss=0.1", "channel.round_trip=true", "safety.max_silent_ticks=1000")
    flags = [*link, *sets("control.law=rare.py:Law"), "--fast", "--seed", 1, "--duration", 60, "--out", "run"]
    code, out, err = fadeloop("run", TWO_INPUTS, *flags)
    assert code == 0 and "warning" not in err and "loses less" in out
    assert int(re.search(r"longest burst (\d+)", out)[1]) < 8
    code, _, err = cli("channel", "fit", "run")
    assert code == 2 and "always sends" in err


@pytest.mark.slow
def test_a_stalled_line_loses_no_command_that_is_still_due(fadeloop, tmp_path):
    keys = [CLEAR_AIR, "rate_hz=10", "control.delay_ticks=20", "safety={max_silence=600, watchdog=600}"]
    with virtual_radios(tmp_path, "xbee", *keys) as (pair, by_radio):
        on_the_air, rssi = [], pair._medium.rssi
        pair._medium.rssi = lambda now, data, number: (on_the_air.append(data), rssi(now, data, number))[1]
        process, out, _ = fadeloop.running(TWO_INPUTS, *sets(*by_radio))
        pair.controller.stall(0.45, ["in"])
        known = len(rows(out))
        wait_for(lambda: len(rows(out)) > known + 12)
        process.terminate()
        assert fadeloop.finish(process)[0] == 0
    commanded = {data[1] for data in on_the_air if data[0] == Kind.COMMAND}
    assert commanded >= {row["tick"] for row in rows(out)[: max(commanded)] if not row["skipped"]}
