import subprocess
import sys

import pytest

from tests.support.priority import may_take_priority, unprivileged

privileged = pytest.mark.skipif(not may_take_priority(), reason="needs leave to take real-time priority")
NODE = """
import os, signal, subprocess, threading, time
from runtime.host import posix
from runtime.host.realtime import Priority
from runtime.scenario.settings import RealtimeSettings

signal.alarm(60)

def taken(priority=None, lockstep=False):
    node = Priority(RealtimeSettings(priority=priority), keeps_time=True, lockstep=lockstep)
    node.take(print)
    return node

def await_priority():
    while not posix.priority():
        time.sleep(0.02)
"""


def printed(script, prefix=(), **options):
    command = [*prefix, sys.executable, "-c", NODE + script]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, **options).stdout


@privileged
def test_priority_is_taken_unless_turned_off_or_in_lockstep_and_is_given_back():
    script = """
for case in (None, False), (None, True), (0, False), (50, False):
    node = taken(*case)
    print(posix.priority())
    node.give_back()
print(posix.priority())
os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(30))  # as a service manager does
taken()
print(posix.priority())
"""
    assert printed(script).split() == ["11", "0", "0", "51", "0", "30"]


@pytest.mark.slow
@privileged
def test_a_thread_stuck_in_compiled_code_loses_priority_until_it_rests():
    script = """
os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
taken()
thread = threading.Thread(target=await_priority)
thread.start(), thread.join()
print(subprocess.run(["sh", "-c", "chrt -p $$"], capture_output=True, text=True).stdout.count("SCHED_FIFO"))
for count in 10**7, 3 * 10**7, 10**8:
    sum(range(count))  # one call, which keeps Python's lock and heeds no signal
    if not (left := posix.priority()):
        break
print(left)
await_priority()
print(posix.priority())
"""
    assert printed(script).split() == ["0", "0", "11"]


def test_a_refusal_is_silent_until_commands_come_late():
    script = """
from actuator_node.link_monitor import LinkMonitor
from runtime.recording.rows import Row
import fadeloop

taken()
watch = LinkMonitor(fadeloop.load_scenario("paper").problem.channel)
for tick in range(5):
    print(watch.add(Row(tick, 0, (), (), (), 0, late=1)))
"""
    lines = printed(script, **unprivileged()).splitlines()
    assert "rtprio" in lines.pop(2) and lines == ["None"] * 4
