"""Requests from outside the loop: signals, and records on a pipe from the process that watches the run."""

import signal
from collections import deque
from typing import Literal, NamedTuple

from runtime.host import posix, windows

_MOST_WAITING = 16  # disturbances; a user cannot click faster than the loop takes them


class StopRequest(NamedTuple):
    """A request to end the run."""

    reason: str
    is_fault: bool = False


class Disturbance(NamedTuple):
    """A request to upset a twin: a push in rad/s, or a burst of so many drops."""

    kind: Literal["push", "burst"]
    amount: float


class RadioWarning(NamedTuple):
    """A bridge's warning, passed on for the recording."""

    text: str


class RunRequests:
    """The pending requests to a run. Threads and signal handlers only store them; the loop acts between steps."""

    def __init__(self) -> None:
        self.ending: StopRequest | None = None
        self.disturbances: deque[Disturbance] = deque(maxlen=_MOST_WAITING)
        self.radio_warnings: deque[RadioWarning] = deque(maxlen=_MOST_WAITING)

    def end(self, reason: str, *, is_fault: bool = False) -> None:
        """Ask for the end of the run. The first reason stands."""
        self.ending = self.ending or StopRequest(reason, is_fault)

    def is_ending(self) -> bool:
        """Whether the end has been asked for."""
        return self.ending is not None

    def take(self, request: object) -> bool:
        """Note a `StopRequest`, a `Disturbance` or a `RadioWarning` from another process. False for anything else."""
        if isinstance(request, StopRequest):
            self.ending = self.ending or request
        elif isinstance(request, Disturbance):
            self.disturbances.append(request)
        elif isinstance(request, RadioWarning):
            self.radio_warnings.append(request)
        return isinstance(request, StopRequest | Disturbance | RadioWarning)

    def catch_signals(self) -> None:
        """Turn Ctrl-C and similar signals into a request to stop."""
        self._end_on("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
        posix.let_forks_be_terminated()
        windows.on_console_close(lambda: self.end("the console was closed"))

    def forbid_suspension(self) -> None:
        """Make Ctrl-Z end the run, as a suspended process would hold a real plant's input."""
        self._end_on("SIGTSTP")
        for name in ("SIGTTIN", "SIGTTOU"):  # a terminal suspends a background process that uses it
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), signal.SIG_IGN)

    def _end_on(self, *names: str) -> None:
        for name in names:
            if hasattr(signal, name):
                signal.signal(getattr(signal, name), lambda number, _: self.end(signal.Signals(number).name))


def requests_from_signals(*, real: bool = False) -> RunRequests:
    """New requests that signals feed; call it on the main thread. With a `real` plant, Ctrl-Z ends the run too."""
    requests = RunRequests()
    requests.catch_signals()
    if real:
        requests.forbid_suspension()
    return requests
