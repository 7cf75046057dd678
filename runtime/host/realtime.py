"""A node's real-time options. One that is not permitted is a warning with its remedy, never an error."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable

from runtime.host import posix, priority_keeper, windows
from runtime.scenario.settings import RealtimeSettings

_DEFAULT_PRIORITY = 10  # ahead of ordinary work, and behind the kernel's interrupt threads at 50
_HOW_TO_PERMIT = "add `YOU - rtprio 99` to /etc/security/limits.conf and log in again."
_OBJECTS_BETWEEN_COLLECTIONS = 700  # few, so that each collection is short
_SPIN = 4e-3  # a sleep overshoots, now and then by milliseconds
_POLITE_SPIN = 3e-4  # a usual overshoot; Linux makes an ordinary thread that spins longer wait its turn


class Priority:
    """A node's real-time priority. It covers this thread and those that start from now on.

    The recorder's thread has it too: at a lower one, it could be put aside while it holds Python's lock.
    """

    refused = False  # whether this process wanted the default priority, and may not have it

    def __init__(self, settings: RealtimeSettings, *, keeps_time: bool, lockstep: bool) -> None:
        self._chosen, self._inherited = settings.priority, posix.priority()
        # The actuator's deadline comes before the others' work.
        if self._chosen is not None:
            self._level = self._chosen and self._chosen + keeps_time
        else:
            self._level = 0 if lockstep else self._inherited or _DEFAULT_PRIORITY + keeps_time
        self._lockstep = lockstep
        self._left_alone = priority_keeper.thread_ids(os.getpid()) - {os.getpid()}
        self._keeper: subprocess.Popen[bytes] | None = None

    def take(self, warn: Callable[[str], None]) -> None:
        """Raise the priority, if permitted. Call it after slow loading, and before the node makes its sockets."""
        if self._level and priority_keeper.schedule(0, self._level) and self._start_keeper():
            return
        if not self._lockstep:
            posix.ask_for_short_turns()
        if self._chosen:
            warn(
                "realtime.priority is not permitted, so the nodes run at normal priority. "
                f"On Linux, {_HOW_TO_PERMIT}"
            )
        elif self._level:
            Priority.refused = sys.platform == "linux"

    def give_back(self) -> None:
        """Restore the inherited priority, once the run is over."""
        if keeper := self._keeper:
            self._keeper = None
            keeper.kill()
            keeper.communicate()
            for thread in priority_keeper.thread_ids(os.getpid()) - self._left_alone:
                priority_keeper.schedule(thread, self._inherited)

    def _start_keeper(self) -> bool:
        arguments = map(str, (os.getpid(), self._level, *self._left_alone))
        try:
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", priority_keeper.__file__, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                **posix.own_process_group(),
            )
        except OSError:
            priority_keeper.schedule(0, self._inherited)
            return False
        # If it may not outrank us, it lives on another core, or on the share that Linux saves for ordinary work.
        priority_keeper.schedule(self._keeper.pid, self._level + 1)
        # Each of its looks takes a millisecond, which a command on the same core would have to wait.
        posix.keep_off_our_cores(self._keeper.pid)
        return True


def priority_remedy() -> str | None:
    """What to do about late commands, if this process was refused its default priority."""
    if not Priority.refused:
        return None
    return f"If the computer is busy, close other programs, or allow real-time priority: {_HOW_TO_PERMIT}"


def spin_time() -> float:
    """Seconds before a deadline at which this thread should stop sleeping, and watch the clock."""
    return _POLITE_SPIN if sys.platform == "linux" and not posix.priority() else _SPIN


def tune(settings: RealtimeSettings, warn: Callable[[str], None]) -> None:
    """Apply `[realtime]`, but for the priority. Call it before making sockets, so that ZeroMQ's thread inherits it."""
    if not windows.sharpen_timer():
        warn(
            "Windows did not promise a 1 ms timer, so waits may end 16 ms late, which drops a pendulum. "
            "Keep this window in view, turn power saving off, and try the twin in real time before a rig."
        )
    if settings.cpus and not posix.pin_to(settings.cpus):
        warn(
            "realtime.cpus names a core that is not ours, so the nodes are not pinned. `taskset -cp $$` lists ours."
        )
    if settings.lock_memory and not posix.lock_memory():
        warn(
            "realtime.lock_memory is not permitted, so memory may be paged out. On Linux, add "
            "`YOU - memlock unlimited` to /etc/security/limits.conf and log in again."
        )
    # What start-up made lives for ever, so no collection need walk it again. A later run's objects do not.
    if not gc.get_freeze_count():
        gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    (gc.enable if settings.collect_garbage else gc.disable)()
