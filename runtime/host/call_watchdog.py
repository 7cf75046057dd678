"""Timeouts on calls into users' drivers and laws, so that none can hang a node.

A thread says where a slow call stands, and interrupts one that outlasts its limit or a request to stop.
"""

import contextlib
import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from runtime.errors import FadeloopError
from runtime.host import posix
from runtime.scenario.plugins import place_in_users_code

Result = TypeVar("Result")
LONGEST_CALL = (
    60.0  # seconds, for a call that nothing tighter bounds. Only imports and constructors have no limit
)
SLOW_CALL = 5.0  # seconds before the user hears what we are waiting for
STOP_GRACE = 1.0  # seconds that a healthy call gets to finish after a request to stop
_LOOK_EVERY = 0.1
_KEEP_ALIVE_EVERY = 1.0
_THAW = 0.01  # seconds; after the whole process was frozen, a healthy call needs a moment to finish
_RETURN_TIMEOUT = 1.0  # seconds for an interrupted call to come back


class Call(NamedTuple):
    """A kind of call, and how many seconds it may take."""

    name: str  # as the subject of a sentence
    limit: float = math.inf
    after_stop: float = STOP_GRACE  # from a request to stop
    slow: float = SLOW_CALL
    may_be_long: bool = False  # even when all is well, so others must be told that we are alive


class StuckCall(FadeloopError):
    """A call was interrupted: at its time limit, or after a request to stop (`on_request`)."""

    def __init__(self, text: str, call: Call, *, on_request: bool) -> None:
        super().__init__(text)
        self.call, self.on_request = call, on_request


class Interrupted(BaseException):
    """Raised inside a stuck call. It is no Exception, so that a retry loop there lets it through."""


def _say_and_exit(stuck: StuckCall) -> None:
    try:
        print(f"error: {stuck}. It would not return, so this process ends.", file=sys.stderr, flush=True)
    finally:
        os._exit(stuck.exit_code)


class WatchdogCallbacks(NamedTuple):
    """What the watchdog asks of the process around it. All are called on the watchdog's thread."""

    stop_asked: Callable[[], bool] = lambda: False
    warn: Callable[[str], None] = lambda text: None
    keep_alive: Callable[[], None] = lambda: None  # each second of a call that may be long
    on_stuck: Callable[[StuckCall], None] = lambda stuck: None  # before the call is interrupted
    on_lost: Callable[[StuckCall], None] = _say_and_exit  # if it still does not return; must end the process


@dataclass(slots=True)
class _Running:
    call: Call
    began: float
    kept_alive: float
    stop_seen: float = math.inf
    stuck: StuckCall | None = None

    @property
    def due(self) -> float:
        return min(self.began + self.call.limit, self.stop_seen + self.call.after_stop)


class CallWatchdog:
    """Runs calls into users' code, and interrupts any that outlasts its limit.

    Make it on the thread that will call. Only the main thread can be interrupted, and not on Windows.
    """

    def __init__(self, callbacks: WatchdogCallbacks, shortest_limit: float = math.inf) -> None:
        self._callbacks, self._look_every = callbacks, min(_LOOK_EVERY, shortest_limit - _THAW)
        self._running: _Running | None = None
        self._to_interrupt: _Running | None = None
        self._told_slow: set[str] = set()
        self._caller = threading.get_ident()
        self._interrupt = posix.main_thread_interrupter(self._raise_if_stuck)
        self._turn, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._watch, name="call watchdog", daemon=True).start()

    def run(self, call: Call, function: Callable[[], Result]) -> Result:
        """Call the function under its time limit. Once it is found stuck, StuckCall is raised whatever it does."""
        now = time.perf_counter()
        running = _Running(call, now, now)
        try:
            try:
                self._running = running
                return function()
            finally:
                self._running = None
        finally:
            self._running = None  # the interruption may have come just before the first
            with self._turn:  # no callback runs at the same time as the caller
                if running.stuck:
                    raise running.stuck from None

    def close(self) -> None:
        """No more calls will come."""
        self._closed.set()

    def _watch(self) -> None:
        wait = 0.0
        while not self._closed.wait(wait):
            wait = self._look_every
            if (running := self._running) is None or running.stuck:
                continue
            if self._callbacks.stop_asked():
                running.stop_seen = min(running.stop_seen, time.perf_counter())
            wait = min(wait, running.due - _THAW - time.perf_counter())
            if wait <= 0:
                time.sleep(_THAW)
                self._while_it_runs(running, self._cut_short)
            elif time.perf_counter() - running.began >= min(running.call.slow, _KEEP_ALIVE_EVERY):
                self._while_it_runs(running, self._attend)

    def _while_it_runs(self, running: _Running, act: Callable[[_Running], None]) -> None:
        with self._turn:
            if self._running is running:
                act(running)

    def _attend(self, running: _Running) -> None:
        call, now = running.call, time.perf_counter()
        if call.may_be_long and now - running.kept_alive >= _KEEP_ALIVE_EVERY:
            running.kept_alive = now
            self._callbacks.keep_alive()
        if now - running.began >= call.slow and call.name not in self._told_slow:
            self._told_slow.add(call.name)
            place = self._place()
            self._callbacks.warn(
                f"{call.name} has not returned for {call.slow:g} s.{f' It is at {place}.' if place else ''}"
            )

    def _cut_short(self, running: _Running) -> None:
        call, place = running.call, self._place()
        on_request = running.due < running.began + call.limit
        what = "did not return when the run was stopped" if on_request else f"blocked for {call.limit:g} s"
        text = f"{call.name} {what}{f', at {place}' if place else ''}"
        stuck = running.stuck = StuckCall(text, call, on_request=on_request)
        self._callbacks.on_stuck(stuck)
        self._to_interrupt = running
        self._interrupt()
        give_up = time.perf_counter() + _RETURN_TIMEOUT
        while self._running is running and time.perf_counter() < give_up:
            time.sleep(_THAW)
        if self._running is running:
            self._callbacks.on_lost(stuck)

    def _place(self) -> str | None:
        inward = list(traceback.walk_stack(sys._current_frames()[self._caller]))[::-1]
        ours = [index for index, (frame, _) in enumerate(inward) if frame.f_globals is globals()]
        return place_in_users_code(inward[ours[-1] :]) if ours else None

    def _raise_if_stuck(self) -> None:
        running, self._to_interrupt = self._to_interrupt, None
        if running is not None and running is self._running:
            raise Interrupted


def while_loading(what: str, load: Callable[[], Result], callbacks: WatchdogCallbacks) -> Result:
    """Run an import or a constructor under a watchdog. It has no time limit, but may not outlast a request to stop."""
    with contextlib.closing(CallWatchdog(callbacks)) as calls:
        return calls.run(Call(what, may_be_long=True), load)
