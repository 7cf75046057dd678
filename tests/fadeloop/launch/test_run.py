import itertools
import os
import re
import signal
import socket

import numpy as np
import pytest

from tests.support.processes import (
    TWO_INPUTS,
    alive,
    description,
    ends_at_zero,
    free_network,
    install_driver,
    rows,
    sets,
    vector,
    wait_for,
)


def recorded(fadeloop, *arguments):
    outcome = fadeloop.json("run", *arguments)
    folder = fadeloop.folder / outcome["out"]
    return outcome, description(folder), rows(folder)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("scenario", [["paper", "--set", "plant.x0=[0,0.174,0,0.767]"], [TWO_INPUTS]])
def test_every_tick_obeys_the_papers_equations(fadeloop, scenario):
    outcome, run, table = recorded(
        fadeloop, *scenario, "--fast", "--seed", 3, "--duration", 15, *sets("plant.noise=0")
    )
    A, B = (np.array(run["scenario"]["plant"][name]) for name in "AB")
    gains, phi = np.array(run["gains"]), np.array(run["scenario"]["control"]["phi"])
    *ticks, stop = table
    assert outcome["delivered"] > 100 and outcome["dropped"] > 5
    assert [row["tick"] for row in table] == list(range(outcome["ticks"] + 1))
    assert stop["delta"] is None and not any(vector(stop, "u"))
    for before, row in itertools.pairwise(ticks):
        x, u, last_x, last_u = (np.array(vector(each, name)) for each in (row, before) for name in "xu")
        rounding = {"rtol": 1e-12, "atol": 1e-13 * np.abs(last_x).max()}
        np.testing.assert_allclose(x, A @ last_x + B @ last_u, **rounding)
        if row["delta"]:
            assert row["theta_used"] == before["theta"]
            np.testing.assert_allclose(u, gains[int(before["theta"])] @ x, **rounding)
        else:
            assert np.array_equal(u, phi * last_u)


@pytest.mark.slow
def test_a_long_run_has_the_channels_frequencies_and_the_plants_noise(fadeloop):
    _, run, table = recorded(fadeloop, TWO_INPUTS, "--fast", "--seed", 1, "--duration", 500)
    theta, delta = (np.array([row[name] for row in table[:-1]]) for name in ("theta", "delta"))
    for state in (0, 1):
        assert np.mean(theta[1:][theta[:-1] == state] == 0) == pytest.approx([0.8, 0.4][state], abs=0.03)
        assert delta[theta == state].mean() == pytest.approx([0.95, 0.3][state], abs=0.03)
    x, u = (np.array([vector(row, name) for row in table[:-1]]) for name in "xu")
    A, B = (np.array(run["scenario"]["plant"][name]) for name in "AB")
    np.testing.assert_allclose(np.cov((x[1:] - x[:-1] @ A.T - u[:-1] @ B.T).T), 1e-2 * np.eye(3), atol=6e-4)


@pytest.mark.slow
def test_one_seed_gives_one_run_even_with_every_trouble_on_and_the_machine_shared(fadeloop):
    fadeloop.environment["FADELOOP_COLD_STARTS"] = "1"  # forks would share their seed for hashes
    troubles = sets(
        *(f"emulator.{each}" for each in ("jitter=0.015", "duplicate=0.2", "reorder=0.1", "ack_loss=0.2"))
    )
    common = ["run", TWO_INPUTS, "--fast", "--duration", 20, *troubles]
    seeds = {"a": 5, "b": 5, "c": 6}
    for process in [fadeloop.start(*common, "--seed", seed, "--out", name) for name, seed in seeds.items()]:
        assert fadeloop.finish(process)[0] == 0
    a, b, c = (rows(fadeloop.folder / name) for name in seeds)
    assert a == b != c
    assert 40 < sum(row["late"] or 0 for row in a) < 200


def test_the_default_run_balances_the_twin(fadeloop):
    outcome, _, table = recorded(fadeloop, "--fast", "--seed", 1)
    assert (outcome["ticks"], outcome["fault"]) == (720, None)
    assert max(abs(row["x_1"]) for row in table[:-1]) < 0.3


@pytest.mark.slow
def test_real_time_equals_lockstep_until_the_first_late_packet(fadeloop):
    common = [TWO_INPUTS, "--seed", 2, "--duration", 2, *sets("rate_hz=5", "lead=0.19")]
    real, fast = recorded(fadeloop, *common)[2], recorded(fadeloop, *common, "--fast")[2]
    assert len(real) == len(fast) == 11
    for one, other in zip(real, fast, strict=True):
        if one["late"] or one["theta_used"] != other["theta_used"]:
            break
        assert [one[key] for key in ("x_0", "u_1", "delta", "theta")] == [
            other[key] for key in ("x_0", "u_1", "delta", "theta")
        ]


@pytest.mark.parametrize(
    ("victim", "number", "code", "cause"),
    [
        ("launcher", signal.SIGINT, 0, None),
        ("emulator", signal.SIGTERM, 1, "emulator died"),
        ("actuator", signal.SIGTERM, 0, None),
    ],
)
def test_every_ending_writes_zero_keeps_the_recording_and_leaves_no_process(
    fadeloop, victim, number, code, cause
):
    process, out, pids = fadeloop.running(TWO_INPUTS)
    os.kill(pids.get(victim, process.pid), number)
    assert fadeloop.finish(process)[0] == code
    wait_for(lambda: not any(map(alive, pids.values())), "the nodes to exit")
    fault = description(out)["outcome"]["fault"]
    assert cause in fault if cause else fault is None
    assert len(rows(out)) > 3
    assert ends_at_zero(out)
    assert sorted(path.name for path in out.iterdir()) == ["run.json", "ticks.csv"]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "order", [("actuator", "emulator", "controller"), ("controller", "emulator", "actuator")]
)
def test_nodes_started_alone_find_each_other(fadeloop, order):
    common = [TWO_INPUTS, *free_network(), "--fast", "--duration", 2, "--out", "run"]
    processes = {}
    for role in order:
        processes[role] = fadeloop.start("node", role, *common)
        assert any("listens on" in line for line in processes[role].stderr)
    assert [fadeloop.finish(process)[0] for process in processes.values()] == [0, 0, 0]
    run = description(fadeloop.folder / "run")
    assert run["outcome"]["ticks"] == 40
    assert {name: node["pid"] for name, node in run["nodes"].items()} == {
        n: p.pid for n, p in processes.items()
    }


def test_the_handshake_names_a_difference(fadeloop):
    common = [TWO_INPUTS, *free_network()]
    fadeloop.start("node", "actuator", *common)
    fadeloop.start("node", "emulator", *common)
    code, _, err = fadeloop("node", "controller", *common, *sets("control.phi=0.5", "rate_hz=10"))
    assert code == 2
    assert re.search(r"rate_hz\D+10\D+20", err) and re.search(r"control\.phi\D+0.5, 0.5\D+0.3, 0.8", err)


@pytest.mark.slow
@pytest.mark.parametrize("command", [["run"], ["node", "controller"]])
def test_a_port_in_use_is_named(fadeloop, command):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = f"network.controller=tcp://127.0.0.1:{holder.getsockname()[1]}"
        code, _, err = fadeloop(*command, "paper", "--set", taken, "--out", "run")
    assert code == 2 and "network.controller" in err and "in use" in err
    assert not (fadeloop.folder / "run").exists()


def test_a_run_folder_is_never_overwritten(fadeloop):
    (fadeloop.folder / "old").mkdir()
    (fadeloop.folder / "old/ticks.csv").write_text("precious")
    code, _, err = fadeloop("run", "paper", "--out", "old")
    assert code == 2 and "never overwritten" in err
    assert (fadeloop.folder / "old/ticks.csv").read_text() == "precious"


PLUG_IN = """
class Tank:
    simulated = True
    def __init__(self, scenario, seed):
        self.level = scenario.settings.plant.options["level"]
    def open(self):
        print("a chatty driver")
    def read(self, now):
        return [self.level, 0.0, 0.0]
    def write(self, now, u):
        pass
    def close(self):
        pass
"""


@pytest.mark.slow
def test_a_driver_plugs_in_by_entry_point(fadeloop):
    install_driver(fadeloop, "tank", "Tank", PLUG_IN)
    chosen = sets("plant.driver=tank", "plant.options.level=0.25")
    table = recorded(fadeloop, TWO_INPUTS, "--fast", "--duration", 1, *chosen)[2]
    assert {row["x_0"] for row in table[:-1]} == {0.25}


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "share"), [([], True), (["--fast"], False), (sets("rate_hz=200"), False)])
def test_nodes_share_a_core_only_at_a_low_rate_in_real_time(fadeloop, flags, share):
    process, _, pids = fadeloop.running(TWO_INPUTS, *flags)
    (cores,) = {frozenset(os.sched_getaffinity(pid)) for pid in pids.values()}
    assert len(cores) == (1 if share else len(os.sched_getaffinity(0)))
    process.terminate()
    fadeloop.finish(process)
