"""Ending a process that has run users' code, which may have left threads or exit handlers that never finish."""

import contextlib
import faulthandler
import os
import sys
import threading
import time

from runtime.host import posix
from runtime.host.call_watchdog import Interrupted
from runtime.scenario.plugins import users_code_was_loaded

_THREAD_PATIENCE = 1.0  # seconds
_CLEAN_UP_PATIENCE = 4.0  # for exit handlers, and for Python to flush the files that were left open
_LAST_RESORT = 10.0  # it also works when Python's own threads cannot run


def bound_the_exit(code: int) -> None:
    """Call it when all is said and saved. Python then exits in its usual order, but within seconds."""
    if not users_code_was_loaded():
        return
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()

    def stop_waiting() -> None:
        raise Interrupted

    interrupt = posix.main_thread_interrupter(stop_waiting)

    def hurry() -> None:
        try:
            time.sleep(_THREAD_PATIENCE)
            if names := _threads_left():
                sys.unraisablehook = lambda unraisable: None  # Python would print the interruption
                print(
                    f"warning: a plug-in left the thread {names[0]!r} running, and it is not waited for. "
                    "End it when the run ends, or make it a daemon.",
                    file=sys.stderr,
                    flush=True,
                )
                interrupt()
            time.sleep(_CLEAN_UP_PATIENCE)
        finally:
            os._exit(code)

    threading.Thread(target=hurry, name="exit", daemon=True).start()
    faulthandler.dump_traceback_later(_LAST_RESORT, exit=True, file=os.open(os.devnull, os.O_WRONLY))


def _threads_left() -> list[str]:
    main = threading.main_thread()
    return [thread.name for thread in threading.enumerate() if not thread.daemon and thread is not main]
