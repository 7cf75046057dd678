"""The calls that only Linux and its kin have, and what happens in their place elsewhere."""

import contextlib
import ctypes
import functools
import os
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from runtime.errors import InputError

_PR_SET_PDEATHSIG = 1
_LOCK_PAGES_AS_THEY_ARE_USED = 7  # MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # most C libraries have no function for this system call
_SHORT_TURN_NS = 100_000  # the shortest that Linux grants, which goes first most often
_NO_PSEUDO_TERMINALS = "virtual radios need pseudo-terminals, which Windows lacks. Use WSL."


def own_process_group() -> dict[str, Any]:
    """Popen arguments that keep Ctrl-C from a child, so that its parent can stop the nodes in order."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": 0}


def wake_when_orphaned() -> None:
    """Have a frozen node resumed when its launcher dies, so that it sees its lifeline close and exits."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGCONT))


@functools.cache
def let_forks_be_terminated() -> None:
    """Give forked children the default handler of SIGTERM. With ours, a driver's worker would outlive `terminate`.

    A worker keeps the other handlers: Ctrl-C reaches it too, and it may still have a zero to pass on.
    """
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))


def resume(process: "subprocess.Popen[bytes]") -> None:
    """Wake a child that was suspended, so that it can act on a request to stop."""
    if sys.platform != "win32":
        process.send_signal(signal.SIGCONT)


def main_thread_interrupter(handler: Callable[[], None]) -> Callable[[], None]:
    """A function that has the main thread leave a blocking system call and run `handler`, where that can be done."""
    main = threading.main_thread()
    if sys.platform == "win32" or threading.current_thread() is not main:
        return lambda: None
    # SIGURG is ignored by default and hardly ever used, so it takes nothing from a driver.
    signal.signal(signal.SIGURG, lambda *_: handler())
    return functools.partial(signal.pthread_kill, threading.get_ident(), signal.SIGURG)


def clock_that_runs_in_sleep() -> Callable[[], float]:
    """A clock that goes on while the computer is suspended. On Windows, `time.perf_counter` itself does."""
    if sys.platform == "linux":
        return functools.partial(time.clock_gettime, time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return functools.partial(time.clock_gettime, time.CLOCK_MONOTONIC_RAW)
    return time.perf_counter


def holders_of(path: str) -> list[str]:
    """The other processes that have this port open, as far as we may see. A virtual radio's own side is not one."""
    target, holders = os.path.realpath(path), []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            held = {os.readlink(link) for link in (process / "fd").iterdir() if link.is_symlink()}
            if (
                target in held
                and int(process.name) != os.getpid()
                and not any(name.endswith("ptmx") for name in held)
            ):
                holders.append(f"{(process / 'comm').read_text().strip()} (pid {process.name})")
    return holders


def raw_pseudo_terminal() -> tuple[int, int]:
    """Open a pseudo-terminal. Gives our end, which never blocks, and the end that looks like a serial port."""
    if sys.platform == "win32":
        raise InputError(_NO_PSEUDO_TERMINALS)
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    return ours, theirs


def line_settings(descriptor: int, baud: int) -> tuple[bool, bool]:
    """Whether a pseudo-terminal is set to this baud rate, and to hardware flow control."""
    if sys.platform == "win32":
        raise InputError(_NO_PSEUDO_TERMINALS)
    import termios

    _, _, control, _, _, speed, _ = termios.tcgetattr(descriptor)
    return speed == getattr(termios, f"B{baud}", speed), bool(control & termios.CRTSCTS)


def yield_to_others() -> None:
    """Lower the priority of a process that only monitors, and give up any real-time priority that it inherited."""
    if sys.platform == "win32":
        return
    with contextlib.suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with contextlib.suppress(AttributeError, OSError):
        os.nice(10)


def notify_service_manager(state: str) -> None:
    """systemd's sd_notify, if a service manager is listening."""
    if sys.platform == "win32":
        return
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
        sender.setblocking(False)
        sender.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)


def priority() -> int:
    """This thread's real-time priority, or 0 if it has none."""
    if sys.platform != "linux":
        return 0
    return os.sched_getparam(0).sched_priority


def ask_for_short_turns() -> None:
    """Ask for short time slices. From Linux 6.12, such a thread preempts busy ones on waking. It needs no privilege."""
    if sys.platform != "linux" or sys.maxsize < 2**32 or os.sched_getscheduler(0) != os.SCHED_OTHER:
        return
    if call := _SCHED_SETATTR.get(os.uname().machine):
        # A struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period.
        wish = struct.pack("IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SHORT_TURN_NS, 0, 0)
        ctypes.CDLL(None).syscall(ctypes.c_long(call), ctypes.c_long(0), wish, ctypes.c_long(0))


def keep_off_our_cores(process: int) -> None:
    """Move a process to the cores that our parent may use and we are not pinned to, if there are any."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            if others := os.sched_getaffinity(os.getppid()) - os.sched_getaffinity(0):
                os.sched_setaffinity(process, others)


def pin_to(cpus: list[int]) -> bool:
    """Run only on these cores. False if one of them is not ours."""
    if sys.platform == "win32":
        return False
    try:
        os.sched_setaffinity(0, cpus)
        return os.sched_getaffinity(0) == set(cpus)
    except (AttributeError, OSError):
        return False


def lock_memory() -> bool:
    """Keep this process from being paged out. False if that is not permitted."""
    if sys.platform != "linux":
        return False
    import resource

    # Under a limit, locking works at first and then makes some later allocation fail.
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY or os.geteuid() == 0
    return unlimited and ctypes.CDLL(None).mlockall(_LOCK_PAGES_AS_THEY_ARE_USED) == 0


def current_core() -> int | None:
    """The core that runs us now, where the system tells."""
    return int(ctypes.CDLL(None).sched_getcpu()) if sys.platform == "linux" else None


def usable_cores() -> list[int]:
    """The CPU cores that this process may run on."""
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))
