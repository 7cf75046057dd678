"""Scans and surveys, on the virtual radios."""

import csv
import json

import pytest

from channel_emulator.fitting.reading import read_trace
from channel_emulator.radio.scan import ChannelNoise, recommend, worst_of
from channel_emulator.virtual import xbee
from tests.support.processes import SAMPLES, TWO_INPUTS, sets, wait_for
from tests.support.radios import CLEAR_AIR, S2C, virtual_radios

CLEAR_OF_WIFI = {15, 20, 25, 26}


@pytest.mark.parametrize("family", ["xbee", "spinel"])
def test_a_scan_leads_away_from_wifi(fadeloop, tmp_path, family):
    with virtual_radios(tmp_path, family, "radio.channel=17") as (pair, overrides):
        for side in (pair.controller, pair.actuator):
            side.module._scan_random.random = lambda: 0.0  # every network is on the air
        found = fadeloop.json("radio", "scan", TWO_INPUTS, *sets(*overrides), "--duration", 0.1)
    levels = {each["channel"]: each["loud"] for each in found["channels"]}
    assert list(levels) == list(range(11, 27)) and found["recommended"] in CLEAR_OF_WIFI
    assert levels[17] == pytest.approx(-49, abs=2) and levels[12] == pytest.approx(-58, abs=2)


@pytest.mark.slow
def test_a_scan_shows_only_the_channels_that_the_module_offers(fadeloop, tmp_path, monkeypatch):
    monkeypatch.setitem(xbee._RANGES, "CH", range(12, 24))  # as an XBee-PRO
    with virtual_radios(tmp_path, "xbee") as (_, overrides):
        code, out, _ = fadeloop(
            "radio", "scan", TWO_INPUTS, *sets(*overrides), "--duration", 0.3, "--out", "a.png"
        )
    shown = [int(line.split()[0]) for line in out.splitlines() if "█" in line]
    assert (
        code == 0
        and shown == list(range(12, 24))
        and out.splitlines()[-1] in ("channel = 15", "channel = 20")
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_recommendation_goes_by_the_louder_end_and_moves_only_for_a_clear_gain():
    here, there = (
        {channel: ChannelNoise(level, level, level, 1) for channel, level in end.items()}
        for end in ({11: -99, 15: -90, 20: -89, 25: -99, 26: -91}, {11: -60, 15: -90, 20: -95, 26: -91})
    )
    levels = worst_of([here, there])
    assert levels == {11: -60, 15: -90, 20: -89, 26: -91}
    assert (recommend(levels, current=[11]), recommend(levels, current=[20])) == ([15], [20])


@pytest.mark.slow
def test_two_hosts_each_learn_both_directions(fadeloop, tmp_path):
    lossy = "rate_hz=25", "channel.delivery=[0.8, 0.8]"
    with virtual_radios(tmp_path, "xbee", *lossy, hardware=S2C) as (pair, overrides):
        common = ["radio", "survey", TWO_INPUTS, *sets(*overrides), "--duration", 2, "--json", "--side"]
        recorder = fadeloop.start(*common, "actuator")
        wait_for((tmp_path / "survey.csv").exists, "the actuator's side")
        pair.controller.module.busy = 0.7
        sent = json.loads(fadeloop(*common, "controller")[1])
        recorded = json.loads(fadeloop.finish(recorder)[1])
    with (tmp_path / "survey.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (sent["packets"], sent["delivered"], sent["out"]) == (50, None, None)
    assert (
        recorded["delivered"]
        == recorded["commands"]["delivered"]
        == sum(row["delivered"] == "1" for row in rows)
    )
    assert 0 < sent["commands"]["delivered"] <= recorded["delivered"] < recorded["packets"]
    heard = sum(row["reply_delivered"] == "1" for row in rows)
    assert 0 < heard == recorded["replies"]["delivered"] <= sent["replies"]["delivered"] < 50
    assert 0 < recorded["commands"]["busy"] <= sent["commands"]["busy"] and not sent["replies"]["busy"]
    assert any(row["delivered"] == "0" and row["reply_delivered"] == "1" for row in rows)


def test_sends_that_a_radio_failed_are_not_fading_in_a_survey(cli, tmp_path):
    with virtual_radios(tmp_path, "xbee", CLEAR_AIR, "rate_hz=50") as (pair, overrides):
        pair.controller.module.failures.extend([0, 0, 0x31, 0x31, 0x31])
        pair.actuator.module.failures.extend([0, 0x32])
        code, out, err = cli("radio", "survey", TWO_INPUTS, *sets(*overrides), "--duration", 1, "--json")
    commands, replies = (json.loads(out)[way] for way in ("commands", "replies"))
    with (tmp_path / "survey.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert code == 0 and "0x31: an internal error" in err and "0x32: out of buffers" in err
    # A notice may take one of the failures in place of a packet.
    assert 0 < commands["failed"] == sum((row["delivered"], row["failed"]) == ("", "1") for row in rows)
    assert commands["packets"] == commands["delivered"] == len(rows) - commands["failed"]
    assert (commands["longest_burst"], replies["failed"]) == (0, 1)
    assert ("1", "") in {(row["delivered"], row["reply_delivered"]) for row in rows}


def test_a_failed_send_is_a_break_in_the_trace_of_a_survey_of_format_3():
    survey = SAMPLES / "survey_format3/survey.csv"
    with survey.open() as file:
        fates = "".join(row["delivered"] or " " for row in csv.DictReader(file))
    trace = read_trace(survey)
    parts = [trace.delivered[trace.part == part] for part in sorted(set(trace.part))]
    assert ["".join(map(str, part.astype(int))) for part in parts] == fates.split()
    assert [(note.split()[0], "failed" in note) for note in trace.notes] == [(str(fates.count(" ")), True)]


def test_a_survey_of_format_2_is_fitted_by_its_commands(cli):
    survey = SAMPLES / "survey_format2/survey.csv"
    with survey.open() as file:
        lost = [row["delivered"] == "0" for row in csv.DictReader(file)]
    fit = json.loads(cli("channel", "fit", survey, "--json")[1])
    assert fit["measured_loss_rate"] == pytest.approx(sum(lost) / len(lost)) and fit["rate_hz"] == 50


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sample", "flags", "words"),
    [
        ("survey_format2", [], ["<td>replies</td>", "Bursts against the fit", "simulated runs on the fit"]),
        ("format1", ["--scenario", TWO_INPUTS], ["Of 200 commands in 4 s", "on this link"]),
    ],
)
def test_a_survey_has_a_report(cli, tmp_path, sample, flags, words):
    assert cli("report", SAMPLES / sample / "survey.csv", "--out", tmp_path / "a.html", *flags)[0] == 0
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert all(each in page for each in words)


def test_a_surveys_report_leaves_failed_sends_out_of_the_loss(cli, tmp_path):
    lines = (SAMPLES / "survey_format3/survey.csv").read_text().splitlines(keepends=True)[:61]
    # As a spreadsheet saves it again, with a column added.
    resaved = "".join(f"note;{line.upper().replace(',', ';').replace('.', ',')}" for line in lines)
    (tmp_path / "short.csv").write_text(resaved, encoding="utf-8-sig")
    fates = [row["delivered"] for row in csv.DictReader(lines) if row["failed"] == "0"]
    assert cli("report", tmp_path / "short.csv")[0] == 0 and len(fates) < 60
    page, lost = (tmp_path / "short.html").read_text("utf-8"), f"{fates.count('0') / len(fates):.1%}"
    assert f"{lost} were lost" in page and "failed to send" in page


def test_a_survey_too_short_to_fit_has_a_report_that_says_so(cli, tmp_path):
    lines = (SAMPLES / "format1/survey.csv").read_text().splitlines(keepends=True)
    (tmp_path / "short.csv").write_text("".join(lines[:30]))
    code, _, err = cli("report", tmp_path / "short.csv")
    assert code == 0 and "srv02 is used" in err
    assert "the survey has 29 packets" in (tmp_path / "short.html").read_text("utf-8")
