"""What only Windows needs. It is written from Microsoft's documents, and has never run there."""

import ctypes
import functools
import sys
import time
from collections.abc import Callable

_FINE_TICK_MS = 1  # the finest that timeBeginPeriod takes; the usual tick is 15.6 ms
_FIRST_BUILD_OF_WINDOWS_11 = 22000
_THIS_PROCESS = ctypes.c_void_p(-1)
_PROCESS_POWER_THROTTLING = 4
_THROTTLING_VERSION = 1
_EXECUTION_SPEED, _IGNORE_TIMER_RESOLUTION = 1, 4
_CTRL_CLOSE_EVENT = 2
_CLOSING_GRACE = 5.0  # seconds that Windows leaves a process whose console has been closed

_console_handlers: list[object] = []  # Windows keeps only their addresses


def sharpen_timer() -> bool:
    """Have this process's waits end within a millisecond, until it exits. False if that is not assured."""
    if sys.platform == "win32":
        try:
            granted: bool = ctypes.WinDLL("winmm").timeBeginPeriod(_FINE_TICK_MS) == 0
            if sys.getwindowsversion().build < _FIRST_BUILD_OF_WINDOWS_11:
                return granted
            # Windows 11 may slow a process whose window is hidden, and take its fine timer away.
            # The three words are a version, the kinds of throttling that we decide on, and those left on.
            state = (ctypes.c_uint32 * 3)(_THROTTLING_VERSION, _EXECUTION_SPEED | _IGNORE_TIMER_RESOLUTION, 0)
            kept = ctypes.WinDLL("kernel32").SetProcessInformation(
                _THIS_PROCESS, _PROCESS_POWER_THROTTLING, state, ctypes.sizeof(state)
            )
            return granted and bool(kept)
        except (AttributeError, OSError):
            return False
    else:
        return True


def interpreter() -> tuple[str, dict[str, str]]:
    """The Python to start a child with, and what to add to its environment.

    On Windows a venv's python.exe only starts the real one, so its pid would not be the node's.
    """
    real: str = getattr(sys, "_base_executable", sys.executable)
    if sys.platform == "win32" and real != sys.executable:
        return real, {"__PYVENV_LAUNCHER__": sys.executable}  # as multiprocessing does
    return sys.executable, {}


def says_port_is_busy(error: Exception) -> bool:
    """Whether the error means a serial port in use. Windows denies access, and pyserial says so only in text."""
    return sys.platform == "win32" and "PermissionError(" in str(error)


def on_console_close(leave: Callable[[], None]) -> None:
    """Call `leave` when the console window is closed, and give the main thread time to act on it."""
    if sys.platform == "win32":
        prototype = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)
        _console_handlers.append(prototype(functools.partial(_handle_console_event, leave)))
        ctypes.WinDLL("kernel32").SetConsoleCtrlHandler(_console_handlers[-1], True)


def _handle_console_event(leave: Callable[[], None], event: int) -> bool:
    if event != _CTRL_CLOSE_EVENT:
        return False  # Ctrl-C and Ctrl-Break go on to Python's signal handlers
    leave()
    time.sleep(_CLOSING_GRACE)  # the process is killed as soon as this returns
    return True
