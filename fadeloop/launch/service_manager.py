"""What a node that systemd started tells it."""

import os
import threading
import time

from runtime.host import posix
from runtime.transport.sockets import ZmqPort

_REPORT_EVERY = 0.25  # seconds
_MORE_TIME = "EXTEND_TIMEOUT_USEC=30000000"


class ServiceManager:
    """Reports to systemd that a node is ready when its loop first polls its port, and alive while it keeps polling."""

    def __init__(self) -> None:
        self.is_there = bool(os.environ.get("NOTIFY_SOCKET"))
        self._ready = False

    def follow(self, port: ZmqPort) -> None:
        """Report on the loop that reads this port."""
        if self.is_there:
            threading.Thread(target=self._report, args=(port,), name="service manager", daemon=True).start()

    def keep_alive(self) -> None:
        """Ask systemd for more time while users' code is slow to start or close, which is no hang of ours."""
        posix.notify_service_manager("WATCHDOG=1" if self._ready else _MORE_TIME)

    def stopping(self) -> None:
        posix.notify_service_manager("STOPPING=1")

    def _report(self, port: ZmqPort) -> None:
        seen = 0
        while True:
            if seen != port.polls:
                seen, state, self._ready = port.polls, "WATCHDOG=1" if self._ready else "READY=1", True
                posix.notify_service_manager(state)
            time.sleep(_REPORT_EVERY)
