"""Every kind of fault once. benchmarks/faults.py runs hundreds, in random order."""

import os

import pytest

from tests.support.fault_kinds import FINAL, SURVIVABLE
from tests.support.faults import Trial
from tests.support.priority import may_take_priority, unprivileged
from tests.support.processes import TWO_INPUTS, sets, wait_for

# Freezes, the flood and a faked clock may end a guarded run, so they go where every later fault is still inflicted.
CASES = [
    ("real", ["send malformed", "freeze launcher"], "kill actuator"),
    ("linear", ["freeze actuator", "send flood"], "kill controller"),
    ("pendulum", ["send stale", "send non-finite"], "kill link"),
    ("linear", ["send duplicated", "move clock"], "kill launcher"),
    ("real", [], "hang controller"),
    ("pendulum", [], "hang link"),
    ("linear", ["freeze controller", "second controller"], "orphan actuator"),
    ("linear", ["freeze emulator", "send oversized"], "fill disk"),
    ("pendulum", ["send other-run"], "terminate launcher"),
    ("radio", ["stall line", "lose done", "fail sends", "replay air", "replug radio"], "cancel read"),
    ("outputs", [], "jump reading"),
    ("real", [], "suspend computer"),
    ("queue", ["send stale", "freeze actuator"], "hang controller"),
    ("pairs", ["stall line", "replay air"], "terminate launcher"),
    ("udp", ["replay datagrams", "forge datagrams", "shuffle datagrams"], "hang link"),
    ("paths", ["shuffle datagrams", "cut network", "flood port"], "kill controller"),
]
# The tests of hangs, of the input left on and of the recorder have these.
TRIED_ELSEWHERE = {
    "leave thread",
    "interrupt launcher",
    "block open",
    "block read",
    "cancel writes",
    "break recorder",
}


def test_the_cases_hold_every_fault():
    assert {fault for _, faults, final in CASES for fault in (*faults, final)} == {
        *SURVIVABLE,
        *FINAL,
    } - TRIED_ELSEWHERE


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", range(len(CASES)), ids=[f"{plant}, {final}" for plant, _, final in CASES])
def test_no_fault_applies_a_wrong_command_loses_the_recording_or_leaves_a_process(tmp_path, seed):
    Trial(tmp_path, seed, *CASES[seed]).run()


@pytest.mark.slow
def test_a_real_time_option_that_is_not_permitted_is_one_warning_with_its_remedy(fadeloop):
    options = sets("realtime={priority=50, cpus=[4000], lock_memory=true, collect_garbage=false}")
    code, _, err = fadeloop.finish(
        fadeloop.start("run", TWO_INPUTS, *options, "--duration", 0.5, **unprivileged())
    )
    assert code == 0 and [err.count(remedy) for remedy in ("rtprio", "taskset", "memlock")] == [1, 1, 1]


def test_the_nodes_can_be_pinned(fadeloop):
    core = max(os.sched_getaffinity(0))
    pids = fadeloop.running(TWO_INPUTS, *sets(f"realtime.cpus=[{core}]"))[2]
    assert [os.sched_getaffinity(pid) for pid in pids.values()] == [{core}] * 3


@pytest.mark.skipif(not may_take_priority(), reason="needs leave to take real-time priority")
def test_a_real_time_run_takes_priority_unasked(fadeloop):
    pids = fadeloop.running(TWO_INPUTS)[2]
    wanted = {"actuator": 11, "controller": 10, "emulator": 10}
    wait_for(lambda: {name: os.sched_getparam(pid).sched_priority for name, pid in pids.items()} == wanted)
