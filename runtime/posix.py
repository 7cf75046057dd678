"""Every call that only some operating systems have."""

import ctypes
import signal
import subprocess
import sys
from typing import Any

_PR_SET_PDEATHSIG = 1


def own_process_group() -> dict[str, Any]:
    """Popen arguments that keep Ctrl-C from a child, so that its parent can stop the nodes in order."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"process_group": 0}


def wake_when_orphaned() -> None:
    """Have a frozen node resumed when its launcher dies, so that it sees its lifeline close and exits."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGCONT))


def resume(process: "subprocess.Popen[bytes]") -> None:
    if sys.platform != "win32":
        process.send_signal(signal.SIGCONT)
