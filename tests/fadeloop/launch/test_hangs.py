"""No call into users' code hangs a process of ours."""

import contextlib
import os
import re
import signal
import socket
import time
from functools import partial

import psutil
import pytest

from fadeloop.api.planning import make_plan
from fadeloop.launch import launcher
from runtime.host.requests import RunRequests
from runtime.scenario.build import load
from runtime.scenario.plan import RunOptions
from tests.support.processes import (
    TIMEOUT,
    TWO_INPUTS,
    alive,
    description,
    ends_at_zero,
    free_network,
    line_with,
    rows,
    sets,
    wait_for,
)
from tests.support.side_by_side import side_by_side
from tests.support.troublesome import BLOCK, FILES, once, tank, written

ENDLESS = ["--yes", "--duration", "inf", "--out", "run"]


def blocked(fadeloop, process):
    once((fadeloop.folder / "blocked").exists, process)
    return process


def alone(fadeloop, role, scenario):
    common = [*scenario, *free_network(), *ENDLESS]
    nodes = {each: fadeloop.start("node", each, *common) for each in ("actuator", "controller", "emulator")}
    return nodes[role]


def signal_ends(start, number, code, words, fadeloop):
    process = blocked(fadeloop, start(fadeloop))
    family = [each.pid for each in psutil.Process(process.pid).children(recursive=True)]
    process.send_signal(number)
    found, out, err = fadeloop.finish(process)
    assert found == code and words in out + err and not any(written(fadeloop)), out + err
    wait_for(lambda: not any(map(alive, family)), "its children to exit")


def command(*arguments):
    return lambda fadeloop: fadeloop.start(*arguments)


@pytest.mark.slow
def test_a_signal_ends_a_call_that_blocks_and_names_its_line(tmp_path):
    rig = ["srv02", *sets("plant.driver=mine.py:SlowToOpen"), "--yes"]
    cases = {
        "open": (command("run", *tank("SlowToOpen"), *ENDLESS), signal.SIGINT, 0, "mine.py, line"),
        "open, alone": (
            partial(alone, role="actuator", scenario=tank("NeverOpens")),
            signal.SIGTERM,
            1,
            BLOCK,
        ),
        "open of a rig": (command("rig", "check", *rig), signal.SIGINT, 1, "stopped by SIGINT"),
        "constructor": (command("node", "actuator", *tank("SlowToMake"), *ENDLESS), signal.SIGTERM, 0, BLOCK),
        "simulated read": (command("run", *tank("SimulatedBlocks"), *ENDLESS), signal.SIGINT, 1, BLOCK),
        "law": (partial(alone, role="controller", scenario=tank(law="StuckLaw")), signal.SIGTERM, 0, BLOCK),
        "simulated law": (command("simulate", *tank(law="StuckLaw"), "--runs", 2), signal.SIGKILL, -9, ""),
    }
    side_by_side(tmp_path, FILES, {name: partial(signal_ends, *case) for name, case in cases.items()})


@pytest.mark.slow
def test_what_a_driver_leaves_running_is_not_waited_for_and_its_exit_handlers_still_run(fadeloop):
    for name, text in FILES.items():
        (fadeloop.folder / name).write_text(text)
    try:
        code, _, err = fadeloop("run", *tank("Untidy"), "--yes", "--duration", 0.2, "--out", "run")
    finally:
        (fadeloop.folder / "go on").touch()
    assert code == 0 and "thread 'poller'" in err
    assert (fadeloop.folder / "notes").read_text() == "never flushed"
    assert description(fadeloop.folder / "run")["outcome"]["fault"] is None


def test_a_law_that_quietly_ends_its_process_while_it_loads_is_a_fault(fadeloop):
    for name, text in FILES.items():
        (fadeloop.folder / name).write_text(text)
    code, out, _ = fadeloop("run", *tank(law="LeavingLaw"), *sets("plant.driver=linear"))
    assert code == 1 and re.search(r"controller died.*code 0", out)


@pytest.mark.slow
def test_a_law_may_take_longer_to_build_than_the_nodes_have_to_find_each_other(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    judge, looks = launcher._Launcher._judge_quiet, []

    def impatient(self, quiet):
        is_building = (tmp_path / "blocked").exists() and not (tmp_path / "go on").exists() and len(looks) < 4
        looks.extend([quiet] * is_building)
        judge(self, quiet * 1e4 * is_building)
        if is_building and len(looks) == 4:
            (tmp_path / "go on").touch()

    monkeypatch.setattr(launcher._Launcher, "_judge_quiet", impatient)
    scenario = load("tank.toml", ["plant.driver=linear", "control.law=mine.py:SlowLaw"])
    outcome = launcher.run_loop(make_plan(scenario, RunOptions(7, 0.2, True)), RunRequests())
    assert (outcome.fault, outcome.ticks, (tmp_path / "seeds").read_text()) == (None, 4, "7\n")


@pytest.mark.slow
def test_systemd_hears_ready_only_once_the_law_is_built_and_is_fed_while_it_is_built_again(fadeloop):
    for name, text in FILES.items():
        (fadeloop.folder / name).write_text(text)
    common = [*tank(law="SlowLaw"), *free_network(), "--yes", "--duration", 0.2]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0fadeloop-law-{os.getpid()}")
        manager.settimeout(TIMEOUT)
        fadeloop.environment["NOTIFY_SOCKET"] = f"@fadeloop-law-{os.getpid()}"
        controller = fadeloop.start("node", "controller", *common, "--seed", 1)
        del fadeloop.environment["NOTIFY_SOCKET"]
        fadeloop.start("node", "emulator", *common)
        assert manager.recv(100).startswith(b"EXTEND_TIMEOUT_USEC=")
        (fadeloop.folder / "blocked").unlink()
        (fadeloop.folder / "go on").touch()
        while manager.recv(100) != b"READY=1":
            pass
        assert (fadeloop.folder / "seeds").read_text() == "1\n"
        actuator = fadeloop.start("node", "actuator", *common, "--seed", 2)
        blocked(fadeloop, controller)
        manager.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while manager.recv(100):
                pass
        manager.settimeout(TIMEOUT)
        assert [manager.recv(100) for _ in range(2)] == [b"WATCHDOG=1"] * 2
        (fadeloop.folder / "go on").touch()
        line_with("listens", controller.stderr)
    assert fadeloop.finish(actuator)[0] == 0 and (fadeloop.folder / "seeds").read_text() == "1\n2\n"


def test_a_stop_that_finds_the_actuator_frozen_records_the_stall(fadeloop):
    process, out, pids = fadeloop.running(TWO_INPUTS, *sets("safety.max_silence=5", "rate_hz=50"))
    os.kill(pids["actuator"], signal.SIGSTOP)
    time.sleep(0.6)
    process.send_signal(signal.SIGINT)
    fadeloop.finish(process)
    stalls = [event for event in description(out)["events"] if event["kind"] == "stall"]
    assert all(row["skipped"] for row in rows(out)[-20:-1]) and stalls and ends_at_zero(out)
