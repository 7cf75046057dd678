"""`radio check` against virtual radios that have something wrong with them."""

import json
import re
import tempfile

import pytest

from channel_emulator.bridge.budget import check_budget
from channel_emulator.virtual.listing import announced, virtual_ports
from runtime.errors import InputError
from runtime.scenario.build import load
from tests.support.processes import sets
from tests.support.radios import S1, S2C, virtual_radios

pytestmark = pytest.mark.usefixtures("skipping_clock")


@pytest.mark.parametrize("factory_fresh", [False, True])
@pytest.mark.parametrize(
    ("habit", "words"), [("zigbee", "most likely it is Zigbee"), ("refuses_save", "refuses to save")]
)
def test_an_xbee_that_cannot_be_configured_is_named_and_left_as_it_was(
    cli, tmp_path, habit, words, factory_fresh
):
    with virtual_radios(tmp_path, "xbee", factory_fresh=factory_fresh, **{habit: True}) as (pair, _):
        before = dict(pair.actuator.module.settings)
        code, out, _ = cli("radio", "check", pair.actuator.path, "--configure")
        assert code == 1 and words in out and pair.actuator.module.settings == before


def test_the_advice_for_an_s1_ends_at_57600(cli, tmp_path):
    with virtual_radios(tmp_path, "xbee", hardware=S1) as (pair, overrides):
        check = ["radio", "check", *sets(*overrides)]
        for more in ([], sets("radio.baud=57600"), ["--configure"], []):
            code, out, _ = cli(*check, *more)
            assert code == 1 and "Set radio.baud = 57600" in out and "= 115200" not in out
        assert pair.actuator.module.saved["BD"] == 6
        assert cli(*check, *sets("radio.baud=57600", "lead=0.03"))[0] == 0
        code, out, _ = cli(*check, "--configure", *sets("radio.baud=115200"))
        assert code == 1 and "XBee S1" in out and pair.actuator.module.saved["BD"] == 6
    with pytest.raises(InputError, match="set lead") as error:
        check_budget(load("srv02", ["radio.family=xbee", "radio.baud=57600", "lead=0.005"]))
    assert "115200" not in str(error.value)


@pytest.mark.parametrize(
    ("family", "module"),
    [("xbee", {"hardware": S2C}), ("spinel", {"boot_seconds": 0.4, "away_on_reset": 0.2})],
)
def test_a_scenario_file_is_checked_as_it_would_run(cli, tmp_path, family, module):
    (tmp_path / "field.toml").write_text(
        f'base = "srv02"\n[radio]\nfamily = "{family}"\ncontroller_port = "controller"\nactuator_port = "actuator"\n'
    )
    with virtual_radios(tmp_path, family, **module):
        code, out, _ = cli("radio", "check", "field.toml", "--json")
        assert code == 0 and [each["family"] for each in json.loads(out)["radios"]] == [family] * 2
        wrong = sets("lead=0.002", "radio.actuator_port=controller")
        code, out, err = cli("radio", "check", "field.toml", *wrong)
        assert code == 1 and "set lead" in out and "are one port" in err


def test_a_setting_that_only_the_bring_up_meets_fails_the_check(cli, tmp_path, monkeypatch):
    from channel_emulator.virtual import xbee

    monkeypatch.setitem(xbee._RANGES, "CH", range(12, 24))  # as on a PRO module
    with virtual_radios(tmp_path, "xbee", hardware=S2C) as (pair, _):
        code, out, _ = cli("radio", "check", pair.actuator.path, *sets("radio.channel=26"))
    assert code == 1 and "refuses" in out


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("at", [b"AP", b"WR", b"CH"])
def test_a_port_that_vanishes_is_a_problem_and_no_crash(cli, tmp_path, monkeypatch, at):
    with virtual_radios(tmp_path, "xbee", hardware=S2C) as (pair, _):
        module, answer = pair.actuator.module, pair.actuator.module.from_host

        def pulled_out(data, now, noise):
            if at in data:
                pair.actuator.unplug()
            return answer(data, now, noise)

        monkeypatch.setattr(module, "from_host", pulled_out)
        code, out, _ = cli("radio", "check", pair.actuator.path, "--configure")
    assert code == 1 and re.search("went away|plugged in", out)


@pytest.mark.parametrize(("letters", "value"), [("EE", 1), ("SM", 4), ("A1", 4), ("CE", 1)])
def test_a_setting_left_on_fails_the_check_until_it_is_configured_away(cli, tmp_path, letters, value):
    with virtual_radios(tmp_path, "xbee", hardware=S2C, left_on={letters: value}) as (pair, _):
        code, out, _ = cli("radio", "check", pair.actuator.path)
        assert code == 1 and f"({letters}) left on" in out and "--configure" in out
        assert pair.actuator.module.settings[letters] == value
        assert cli("radio", "check", pair.actuator.path, "--configure")[0] == 0
        assert pair.actuator.module.saved[letters] == 0


def test_an_adapter_that_corrupts_long_writes_fails_the_check(cli, tmp_path):
    with virtual_radios(tmp_path, "xbee", hardware=S2C) as (pair, _):
        pair.actuator.longest_write = 64
        code, out, _ = cli("radio", "check", pair.actuator.path)
    assert code == 1 and "corrupts long writes" in out and "another adapter" in out


def test_the_ports_of_a_killed_rehearsal_are_not_listed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with announced([tmp_path / "port"]):
        assert virtual_ports() == [str(tmp_path / "port")]
        [note] = tmp_path.iterdir()
        left_behind = note.read_bytes()
    note.write_bytes(left_behind)
    assert virtual_ports() == []
