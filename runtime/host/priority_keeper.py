"""Keeps a node's threads at real-time priority, and demotes any that hogs its core. Linux only.

It is a process of its own, as a node that is stuck in compiled code can do nothing for itself.
It runs as a script, and imports only the standard library, so that it starts at once.
"""

import contextlib
import os
import select
import sys
import time
from pathlib import Path
from typing import NamedTuple

_LOOK_EVERY = 0.1  # seconds; two looks fit into the default safety.watchdog
_MOST_OF_A_CORE = 0.7  # that a node's real-time threads may use between two looks


class _Thread(NamedTuple):
    seconds: float  # of processor time so far
    asleep: bool
    priority: int


def schedule(thread: int, priority: int) -> bool:
    """Give a thread this real-time priority, or none with 0. What it starts inherits none. False if refused."""
    if sys.platform != "linux":
        return False
    policy = os.SCHED_FIFO if priority else os.SCHED_OTHER
    try:
        os.sched_setscheduler(thread, policy | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except OSError:
        return False
    return True


def thread_ids(process: int) -> set[int]:
    """The ids of a process's threads. Empty if the process is gone, or the system does not tell."""
    try:
        return set(map(int, os.listdir(f"/proc/{process}/task")))
    except OSError:
        return set()


def _look(process: int, left_alone: set[int]) -> dict[int, _Thread]:
    threads: dict[int, _Thread] = {}
    if sys.platform == "linux":
        for thread in thread_ids(process) - left_alone:
            with contextlib.suppress(OSError, IndexError):
                # The fields after the name, as in proc_pid_stat(5).
                stat = Path(f"/proc/{process}/task/{thread}/stat").read_bytes().rpartition(b")")[2].split()
                seconds = (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")
                threads[thread] = _Thread(seconds, stat[0] == b"S", int(stat[37]))
    return threads


def _keep(process: int, priority: int, left_alone: set[int]) -> None:
    """Adjust the priorities until standard input closes, which it does however the node ends."""
    before: dict[int, _Thread] = {}
    looked = time.monotonic()
    while os.getppid() == process:
        threads, now = _look(process, left_alone), time.monotonic()
        used = {each: threads[each].seconds - before.get(each, threads[each]).seconds for each in threads}
        allowed = _MOST_OF_A_CORE * (now - looked)
        urgent = [used[each] for each in threads if threads[each].priority]
        for each, thread in threads.items():
            if thread.priority and sum(urgent) > allowed and used[each] >= max(urgent) / 2:
                schedule(each, 0)
            elif not thread.priority and thread.asleep and used[each] <= allowed:
                schedule(each, priority)
        before, looked = threads, now
        if select.select([sys.stdin], [], [], _LOOK_EVERY)[0]:
            return


if __name__ == "__main__":
    _node, _priority, *_others = map(int, sys.argv[1:])
    _keep(_node, _priority, set(_others))
