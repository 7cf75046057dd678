import json
import random
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from actuator_node.link_monitor import LinkMonitor
from channel_emulator.fitting.reading import read_trace
from channel_emulator.fitting.trace import bit_error_rate
from runtime.model.arrays import spectral_radius
from runtime.recording.rows import Row
from runtime.scenario.build import load
from tests.support.bench import Bench, plan_for
from tests.support.processes import SAMPLES, TWO_INPUTS, sets
from tests.support.traces import packets, write_log

PAPER, TWO = load("paper").problem.channel, load(TWO_INPUTS).problem.channel
OUTAGES = load(
    "paper", ["channel.gilbert_elliott={to_bad=0.02, to_good=0.2, good_delivery=0.98}"]
).problem.channel


def fitted(cli, *arguments):
    code, out, err = cli("channel", "fit", *arguments, "--json")
    assert code == 0, err
    return json.loads(out)


@pytest.mark.slow
@pytest.mark.parametrize("channel", [PAPER, TWO, OUTAGES])
@pytest.mark.parametrize("told", [False, True])
def test_a_known_chain_is_recovered_without_the_lost_packets_rssi(cli, tmp_path, channel, told):
    fit = fitted(cli, write_log(tmp_path / "log.csv", channel, 100_000), *["--states", channel.states] * told)
    assert fit["loss_rate"] == approx(channel.loss_rate, abs=0.005)
    assert fit["rho_drop"] == approx(spectral_radius(channel.drop_matrix), abs=0.03)
    assert not fit["warnings"] and len(fit["thresholds"]) == len(fit["delivery"]) - 1
    if channel is TWO:
        assert fit["delivery"] == approx([0.95, 0.3], abs=0.02) and -91 < fit["thresholds"][0] < -86


@pytest.mark.slow
def test_the_printed_table_is_a_scenarios_channel(cli, tmp_path):
    table = cli("channel", "fit", write_log(tmp_path / "log.csv", PAPER, 5000))[1]
    Path("site.toml").write_text(f'base = "srv02"\n{table}', encoding="utf-8")
    scenario = load("site.toml")
    assert not scenario.notes and scenario.problem.channel.loss_rate == approx(0.09, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("cycle", [256, 1000, 65536])
def test_losses_as_gaps_in_a_counter_that_wraps_among_duplicates_and_corrupt_rows(tmp_path, cycle):
    draw, lines, truth = random.Random(1), [], list(packets(PAPER, 6000))
    for seq, ok, rssi in truth:
        lines += [f"{(seq + 65000) % cycle} {rssi}"] * (ok * (2 if draw.random() < 0.02 else 1))
        if draw.random() < 0.01:
            lines.append(
                draw.choice(
                    [f"{(seq + 65000 + draw.randrange(30, 200)) % cycle} 100", "garbled ##", "99999999 -3"]
                )
            )
    (tmp_path / "log.txt").write_text("\n".join(lines))
    arrived = np.trim_zeros(np.array([ok for _, ok, _ in truth]))
    assert read_trace(tmp_path / "log.txt").delivered.tolist() == arrived.tolist()


@pytest.mark.slow
def test_other_names_and_one_link_of_many(cli):
    rows = [
        f"{seq},{node},{rssi}"
        for node, channel in (("a", PAPER), ("b", OUTAGES))
        for seq, ok, rssi in packets(channel, 3000)
        if ok
    ]
    Path("log.csv").write_text(
        "nr,src,power\n" + "\n".join(sorted(rows, key=lambda row: int(row.split(",")[0])))
    )
    names = ["log.csv", "--seq", "nr", "--rssi", "power"]
    assert "mixes 2 links" in cli("channel", "fit", *names)[2]
    assert fitted(cli, *names, "--link", "src=b")["rho_drop"] > 0.7


def test_the_bit_error_rate():
    assert bit_error_rate(np.array([-3.0, -1.0, 1.0])) == approx([1.6419e-2, 1.1489e-3, 1.2912e-5], rel=1e-4)


@pytest.mark.slow
def test_a_noise_floor_needs_a_signal_and_long_memory_gets_outage_states(cli):
    draw, noise = random.Random(2), []
    while len(noise) < 30_000:
        noise += [-98] * draw.randrange(1, 60) + [-60] * min(int(draw.paretovariate(1.3)), 300)
    Path("noise.txt").write_text("\n".join(map(str, noise)) + " \n\n")
    assert "--signal" in cli("channel", "fit", "noise.txt")[2]
    fit = fitted(cli, "noise.txt", "--signal", -75)
    assert fit["loss_rate"] == approx(noise.count(-60) / len(noise), abs=2e-3)
    assert fit["rho_drop"] > 0.95 and fit["delivery"][:2] == [0, 0]


def test_short_data_is_said_to_be_so(cli, tmp_path):
    code, _, err = cli("channel", "fit", write_log(tmp_path / "few.csv", PAPER, 40))
    assert code == 2 and "too short" in err
    assert "too short" in fitted(cli, write_log(tmp_path / "some.csv", PAPER, 400))["warnings"][0]


def test_a_survey_of_format_1_still_opens(cli):
    assert fitted(cli, SAMPLES / "format1/survey.csv")["packets"] == 200


@pytest.mark.slow
def test_a_run_folder_gives_back_its_channel(fadeloop):
    fadeloop.json("run", TWO_INPUTS, "--fast", "--duration", 200, "--seed", 1, "--out", "run")
    fit = fadeloop.json("channel", "fit", "run")
    np.testing.assert_allclose(
        [*fit["transition"], fit["delivery"]], [*TWO.transition, TWO.delivery], atol=0.04
    )


def test_the_emulator_replays_a_trace(tmp_path):
    path = write_log(tmp_path / "log.csv", TWO, 50, spread=0)
    ticks = (
        Bench(plan_for(TWO_INPUTS, f"emulator.trace={path}", "channel.thresholds=[-88]", duration=5))
        .run()
        .ticks
    )
    expected = [(ok, (rssi + 92) // 7 if ok else None) for _, ok, rssi in packets(TWO, 50, spread=0)]
    assert [(row.delta, row.theta) for row in ticks] == expected * 2


@pytest.mark.slow
def test_a_run_warns_when_the_link_is_worse_than_its_model(fadeloop):
    write_log(fadeloop.folder / "log.csv", OUTAGES, 3000)
    code, _, err = fadeloop("run", TWO_INPUTS, "--fast", *sets("emulator.trace=log.csv", "channel.loss=0.1"))
    assert code == 0 and "no longer fits" in err


@pytest.mark.slow
def test_a_link_that_fits_raises_no_alarm():
    watch = LinkMonitor(PAPER)
    assert not any(watch.add(Row(tick, 0, (), (), (), int(ok))) for tick, ok, _ in packets(PAPER, 200_000))


def test_a_dead_radio_is_not_blamed_on_the_channel_model():
    watch, fates = LinkMonitor(PAPER), [ok and not 500 <= tick < 900 for tick, ok, _ in packets(PAPER, 3000)]
    (warning,) = filter(None, (watch.add(Row(tick, 0, (), (), (), int(ok))) for tick, ok in enumerate(fates)))
    assert "link is up" in warning and "channel fit" not in warning


def test_late_commands_are_blamed_on_the_lead_and_not_on_the_channel():
    watch = LinkMonitor(PAPER)
    (warning,) = filter(None, (watch.add(Row(tick, 0, (), (), (), 0, late=1)) for tick in range(500)))
    assert "raise lead" in warning
