"""Ending a process in which users' code may have left threads, workers or exit handlers that never finish."""

import contextlib
import faulthandler
import gc
import os
import sys
import threading
import time

from runtime.host import posix
from runtime.host.call_watchdog import Interrupted
from runtime.scenario.plugins import users_code_was_loaded

_LEFTOVER_TIMEOUT = 1.0  # seconds
_CLEAN_UP_TIMEOUT = 10.0  # for exit handlers, and for Python to flush the files that were left open
_LAST_RESORT = 13.0  # it also works when Python's own threads cannot run


def bound_the_exit(code: int) -> None:
    """Make sure that Python exits within seconds, in its usual order. Call it once all is printed and saved."""
    if not users_code_was_loaded():
        gc.freeze()  # our files are closed, and Python's last search for garbage takes up to half a second
        return
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()

    def stop_waiting() -> None:
        raise Interrupted

    main, interrupt = threading.main_thread(), posix.main_thread_interrupter(stop_waiting)

    def hurry() -> None:
        try:
            time.sleep(_LEFTOVER_TIMEOUT)
            workers = (
                sys.modules["multiprocessing"].active_children() if "multiprocessing" in sys.modules else []
            )
            for worker in workers:
                worker.terminate()
            threads = [each for each in threading.enumerate() if not each.daemon and each is not main]
            if left := [*threads, *workers]:
                kind = "thread" if threads else "process"
                _warn(f"a plug-in left the {kind} {left[0].name!r} running. End it when the run ends.")
            if threads:
                sys.unraisablehook = lambda unraisable: None  # Python would print the interruption
                interrupt()
            time.sleep(_CLEAN_UP_TIMEOUT)
            _warn(
                f"a plug-in's exit handler did not finish within {_CLEAN_UP_TIMEOUT:g} s, and is cut short."
            )
        finally:
            os._exit(code)

    threading.Thread(target=hurry, name="exit", daemon=True).start()
    faulthandler.dump_traceback_later(_LAST_RESORT, exit=True, file=os.open(os.devnull, os.O_WRONLY))


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr, flush=True)
