"""Real processes and pyserial, through virtual radios on pseudo-terminals."""

import json
import os
import re
import subprocess

import pytest

from channel_emulator.radio.serial_radio import SerialRadio
from runtime.errors import InputError
from runtime.scenario.build import load
from runtime.transport.messages import Role
from tests.support.bench import RadioBench, plan_for
from tests.support.processes import (
    PATIENT_PLANT,
    TWO_INPUTS,
    ends_at_zero,
    free_network,
    rows,
    sets,
    wait_for,
)
from tests.support.radios import CLEAR_AIR, virtual_radios

families = pytest.mark.parametrize("family", ["xbee", "spinel"])
ROOMY = ["rate_hz=4", "lead=0.2"]


@pytest.mark.slow_after(1)
@families
def test_a_rehearsal_runs_through_the_radios(fadeloop, family):
    flags = "--run", "--duration", 3, *sets("lead=0.06"), *PATIENT_PLANT
    outcome = fadeloop.json("radio", "virtual", family, *flags)
    ticks = [row for row in rows(fadeloop.folder / outcome["out"]) if row["delta"]]
    assert (outcome["ticks"], outcome["fault"]) == (36, None)
    assert ticks and all(row["theta_measured"] for row in ticks) and 3 in {row["theta"] for row in ticks}


def test_the_twin_balances_through_the_bridges():
    plan = plan_for("srv02", "radio.family=xbee", "plant.start=upright", duration=10, seed=1)
    bench = RadioBench(plan).run()
    assert (len(bench.ticks), bench.gate.fault) == (120, None)
    assert 0 < max(abs(row.x[1]) for row in bench.ticks) < 0.3 and not all(row.delta for row in bench.ticks)


@pytest.mark.slow
@families
def test_a_reset_radio_is_set_up_again_and_an_unplugged_one_is_reported_and_reopened(
    fadeloop, tmp_path, family
):
    with virtual_radios(tmp_path, family, CLEAR_AIR, *ROOMY) as (pair, overrides):
        process, out, _ = fadeloop.running(TWO_INPUTS, *sets(*overrides))

        def said(words):
            assert any(words in line for line in process.stderr), words

        def then_a_tick_with(delta):
            known = len(rows(out))
            wait_for(
                lambda: any(row["delta"] == delta for row in rows(out)[known:]), f"a tick with δ = {delta}"
            )

        pair.soon(lambda: pair.controller.write(pair.controller.module.reset()))
        said("has reset"), said("is back"), then_a_tick_with(1)
        pair.soon(pair.actuator.unplug)
        said("was unplugged"), then_a_tick_with(0)
        pair.soon(pair.actuator.plug_in)
        said("is back"), then_a_tick_with(1)
        process.terminate()
        assert fadeloop.finish(process)[0] == 0 and ends_at_zero(out)


@pytest.mark.slow
def test_four_nodes_alone_need_no_cable_but_do_need_a_key(fadeloop, tmp_path):
    with virtual_radios(tmp_path, "xbee", CLEAR_AIR, *ROOMY, "radio.samples=true") as (_, overrides):
        network = free_network(("actuator", "controller", "actuator_bridge", "controller_bridge"))
        common = [TWO_INPUTS, *sets(*overrides), *network, "--duration", 2, "--out", "run"]
        code, _, err = fadeloop("node", "bridge", *common, "--side", "actuator")
        assert code == 2 and "fadeloop keys" in err
        fadeloop("keys")
        nodes = [
            fadeloop.start("node", "bridge", *common, "--side", side) for side in ("actuator", "controller")
        ]
        nodes += [fadeloop.start("node", role, *common) for role in ("controller", "actuator")]
        assert [fadeloop.finish(each)[0] for each in nodes] == [0] * 4
    assert any(row["delta"] for row in rows(tmp_path / "run"))
    assert (tmp_path / "keys/radio.key").read_text().strip() not in (tmp_path / "run/run.json").read_text()


def test_check_finds_a_factory_fresh_xbee_and_configures_it(cli, tmp_path, skipping_clock):
    with virtual_radios(tmp_path, "xbee", factory_fresh=True, left_on={"EE": 1}) as (pair, _):
        code, out, _ = cli("radio", "check", pair.actuator.path)
        assert code == 1 and re.search(r"9600 baud.*transparent.*--configure", out)
        assert "(EE)" in out
        code, out, _ = cli("radio", "check", pair.actuator.path, "--configure", "--json")
        assert code == 0 and json.loads(out)["radios"][0]["mode"] == "API 2"
        assert pair.actuator.module.saved.items() >= {"AP": 2, "BD": 6, "EE": 0}.items()


@pytest.mark.parametrize(
    ("family", "module", "cure"),
    [
        ("xbee", {"baud": 57600}, "radio.baud = 57600"),
        ("spinel", {"flow_control": True}, "radio.flow_control = true"),
    ],
)
def test_silence_is_explained(tmp_path, skipping_clock, family, module, cure):
    with virtual_radios(tmp_path, family, **module) as (_, overrides), pytest.raises(InputError, match=cure):
        SerialRadio(load(TWO_INPUTS, overrides).settings.radio, Role.ACTUATOR_BRIDGE, print)


def test_a_program_that_holds_the_port_is_named(cli, tmp_path):
    with virtual_radios(tmp_path, "xbee") as (pair, _):
        held = os.open(pair.actuator.path, os.O_RDWR | os.O_NOCTTY)
        login = subprocess.Popen(["sleep", "100"], stdin=held)
        os.close(held)
        try:
            code, out, _ = cli("radio", "check", pair.actuator.path)
        finally:
            login.kill(), login.wait()
    assert code == 1 and f"sleep (pid {login.pid})" in out


@pytest.mark.slow
def test_a_missing_port_is_bad_input(fadeloop):
    ports = sets("radio.family=xbee", "radio.controller_port=gone-a", "radio.actuator_port=gone-b")
    code, _, err = fadeloop("run", *ports, "--out", "run")
    assert code == 2 and "plugged in" in err and not (fadeloop.folder / "run").exists()


@pytest.mark.slow_after(1)
@families
def test_a_survey_records_every_packet_and_fits(fadeloop, tmp_path, family):
    with virtual_radios(tmp_path, family, "rate_hz=100") as (_, overrides):
        found = fadeloop.json("radio", "survey", TWO_INPUTS, *sets(*overrides), "--duration", 3)
    lines = (tmp_path / "survey.csv").read_text().splitlines()
    assert lines[0].startswith("seq,time,delivered,rssi,") and lines[-1].startswith("299,")
    assert 0 < found["delivered"] < found["packets"] == len(lines) - 1
    fit = fadeloop.json("channel", "fit", "survey.csv")
    assert fit["loss_rate"] == pytest.approx(1 - found["delivered"] / found["packets"], abs=0.05)
