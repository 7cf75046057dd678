"""Nodes that stay for the next run of a series bring nothing of the last one with them."""

import contextlib
import os
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest

from fadeloop.api.planning import make_plan
from fadeloop.launch.launcher import run_loop
from fadeloop.launch.node_pool import NodePool
from runtime.host.requests import RunRequests
from runtime.recording.feed import Status
from runtime.scenario.build import load
from runtime.scenario.plan import RunOptions
from tests.support.processes import TWO_INPUTS, alive, description, ends_at_zero, wait_for


@pytest.fixture
def node_pool():
    with contextlib.closing(NodePool()) as made:
        yield made


def run(folder, node_pool, scenario=TWO_INPUTS, duration=2, watch=lambda record: None, requests=None):
    """The outcome, and the nodes' pids."""
    plan = make_plan(
        load(scenario, ["plant.start=upright"] * (scenario == "qube")), RunOptions(1, duration, True, folder)
    )
    outcome = run_loop(plan, requests or RunRequests(), watch, node_pool)
    return outcome, {name: node["pid"] for name, node in description(folder)["nodes"].items()}


@pytest.mark.slow
def test_the_same_nodes_record_the_same_run_after_another_plant_and_hold_nothing_more(tmp_path, node_pool):
    def held():
        return [(each.num_fds(), each.num_threads()) for each in map(psutil.Process, pids.values())]

    pids = run(tmp_path / "first", node_pool)[1]
    at_first = held()
    assert run(tmp_path / "other", node_pool, "qube")[1] == run(tmp_path / "again", node_pool)[1] == pids
    assert (tmp_path / "first/ticks.csv").read_bytes() == (tmp_path / "again/ticks.csv").read_bytes()
    wait_for(
        lambda: all(a <= b for pair in zip(held(), at_first, strict=True) for a, b in zip(*pair, strict=True))
    )
    node_pool.close()
    assert not any(map(alive, pids.values()))


@pytest.mark.slow
def test_a_node_that_died_is_replaced_and_a_run_that_was_stopped_leaves_none(tmp_path, node_pool):
    before = run(tmp_path / "first", node_pool)[1]
    os.kill(before["emulator"], signal.SIGKILL)
    wait_for(lambda: not psutil.pid_exists(before["emulator"]))
    requests = RunRequests()

    def stop(record):
        if isinstance(record, Status):
            requests.end("the user asked")

    outcome, pids = run(tmp_path / "stopped", node_pool, duration=None, watch=stop, requests=requests)
    assert (outcome.ended, outcome.fault) == ("stopped", None) and ends_at_zero(tmp_path / "stopped")
    assert [name for name in pids if pids[name] != before[name]] == ["emulator"]
    assert not any(map(alive, pids.values()))


@pytest.mark.slow
def test_a_runs_plan_is_let_go(tmp_path, node_pool):
    megabytes, sizes = 16, []
    plan = make_plan(load(TWO_INPUTS), RunOptions(1, 0.1, True))
    # Gains for ticks that never come: a large plan, and a short run.
    plan = replace(plan, gains=np.repeat(plan.gains, megabytes * 10**6 // plan.gains.nbytes, axis=0))
    for turn in range(7):
        folder = tmp_path / str(turn)
        run_loop(replace(plan, options=replace(plan.options, out=folder)), RunRequests(), node_pool=node_pool)
        sizes.append(psutil.Process(description(folder)["nodes"]["actuator"]["pid"]).memory_info().rss / 1e6)
    assert min(sizes[-2:]) < max(sizes[:2]) + 2 * megabytes
