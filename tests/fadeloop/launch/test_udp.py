"""`--side`, surveys of round trips, and the virtual network, on loopback."""

import csv
import json
import shlex

import numpy as np
import pytest

from channel_emulator.fitting.reading import read_trace
from tests.support.processes import SAMPLES, TWO_INPUTS, ends_at_zero, free_network, line_with, rows, sets
from tests.support.radios import CLEAR_AIR, virtual_radios
from tests.support.udp import LOOP, Run, ports

SURVEY = SAMPLES / "survey_format5/survey.csv"


def virtual(fadeloop, *flags):
    return shlex.split(line_with("--set", fadeloop.start("radio", "virtual", "udp", *flags).stdout))


@pytest.mark.slow
@pytest.mark.parametrize("cable", [False, True])
def test_each_side_of_a_radio_link_is_one_command(fadeloop, tmp_path, cable):
    with virtual_radios(tmp_path, "xbee", CLEAR_AIR, "rate_hz=10", "lead=0.06", "safety.max_silence=999") as (
        _,
        keys,
    ):
        run = Run(
            fadeloop, *(free_network(["controller"]) if cable else []), scenario=[TWO_INPUTS, *sets(*keys)]
        )
        run.start("controller"), run.start("actuator")
        run.flows(5)
        run.finish()
    assert ends_at_zero(run.out) and ("sampled" in rows(run.out)[0]) != cable


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ([TWO_INPUTS], "radio.family"),
        ([*LOOP, *sets("network.keys=nowhere")], "fadeloop keys"),
        ([*LOOP, *sets("radio.samples=false")], "network.controller"),
        ([*LOOP, "--seeds", 2], "--seeds"),
        ([*LOOP, "--fast"], "--fast"),
        ([*LOOP, "--dashboard"], "actuator"),
    ],
)
def test_a_side_that_cannot_run_says_why(cli, flags, cure):
    cli("keys")
    code, _, err = cli("run", *flags, "--side", "controller")
    assert code == 2 and cure in err.partition("error:")[2]


def test_a_survey_between_two_hosts_needs_the_key(cli):
    code, _, err = cli("radio", "survey", *LOOP, *ports(controller="127.0.0.1:5720"), "--side", "controller")
    assert code == 2 and "fadeloop keys" in err


@pytest.mark.slow
def test_the_virtual_network_gives_a_survey_and_a_run_a_traces_own_delays(fadeloop, tmp_path):
    delays = [
        None if seq % 10 == 3 else 0.3 if seq % 10 == 7 else 0.01 + 0.001 * (seq % 5) for seq in range(50)
    ]
    lines = [f"{seq},{seq / 25},{'' if delay is None else delay * 1e3}" for seq, delay in enumerate(delays)]
    (tmp_path / "log.csv").write_text("\n".join(["seq,time_s,rtt_ms", *lines]))
    flags = [*LOOP, *virtual(fadeloop, *LOOP, *sets("emulator.trace=log.csv"))]
    found = fadeloop.json("radio", "survey", *flags, "--duration", 4)
    with (tmp_path / "survey.csv").open() as file:
        sent = [
            row for row in csv.DictReader(file) if row["failed"] == "0"
        ]  # all, unless this computer stalls
    measured, wanted = np.array(
        [[row["delay"] or None, delays[int(row["seq"]) % 50]] for row in sent], float
    ).T
    assert np.array_equal(np.isnan(measured), np.isnan(wanted)) and np.nanmin(measured - wanted) > 0
    assert found["packets"] == len(sent) > 50
    fadeloop.json("run", *flags, "--duration", 2, "--out", "run", *sets("control.delay_ticks=2"))
    ticks = {row["tick"] - 2: row for row in rows(tmp_path / "run")[2:40] if not row["skipped"]}
    assert not any(row["delta"] for seq, row in ticks.items() if seq % 10 in (3, 7))
    assert not any(row["late"] for seq, row in ticks.items() if seq % 10 == 3)
    assert any(row["late"] for seq, row in ticks.items() if seq % 10 == 7)


@pytest.mark.slow
def test_the_virtual_network_loses_what_the_chain_says_on_each_path_and_its_copies_do_no_harm(fadeloop):
    flags = [
        *LOOP,
        *sets("rate_hz=200", "lead=0.004", "channel.loss=0.2", "channel.copies=2", "channel.shared_fading=0"),
    ]
    flags += virtual(fadeloop, *flags, *sets("emulator.duplicate=0.5", "emulator.reorder=0.2"))
    found = fadeloop.json("radio", "survey", *flags, "--duration", 5)
    assert [each["delivered"] / each["packets"] for each in found["pairs"]] == pytest.approx(
        [0.64] * 2, abs=0.07
    )
    assert found["delivered"] / found["packets"] == pytest.approx(1 - 0.36**2, abs=0.05)


@pytest.mark.slow
def test_a_survey_by_radio_can_time_round_trips_too(cli, tmp_path):
    with virtual_radios(tmp_path, "xbee", CLEAR_AIR, "rate_hz=10") as (_, keys):
        assert cli("radio", "survey", TWO_INPUTS, *sets(*keys), "--duration", 1, "--round-trip")[0] == 0
    trace = read_trace(tmp_path / "survey.csv")
    assert (
        trace.delivered.all() and np.isfinite(trace.level).all() and trace.delays.min() > 0.01
    )  # its serial lines


def test_a_survey_of_format_5_is_fitted_with_its_late_packets_lost(cli):
    with SURVEY.open() as file:
        lost = [not row["delay"] or float(row["delay"]) > 0.02 for row in csv.DictReader(file)]
    fit = json.loads(cli("channel", "fit", SURVEY, "--deadline", 0.02, "--json")[1])
    assert fit["measured_loss_rate"] == pytest.approx(np.mean(lost)) and 0.05 < np.mean(lost) < 0.5
    assert read_trace(SURVEY).both_ways and read_trace(SURVEY).delays.shape == (len(lost), 2)


@pytest.mark.slow
def test_a_survey_of_format_5_has_a_report_with_its_delays(cli, tmp_path):
    assert cli("report", SURVEY, "--out", tmp_path / "a.html")[0] == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Delays over time" in page and "missed the deadline" in page and "RSSI" not in page
