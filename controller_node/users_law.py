"""A user's own law (`control.law`), with checks on everything that it does."""

import inspect
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from controller_node.law import LawSample
from runtime.errors import FadeloopError, InputError
from runtime.host.call_watchdog import LONGEST_CALL, Call, CallWatchdog, WatchdogCallbacks
from runtime.model.timing import Timing
from runtime.scenario.build import changed
from runtime.scenario.plugins import LAWS, error_text, missing_package
from runtime.scenario.scenario import Scenario
from runtime.scenario.secrets import text_without_secrets
from runtime.wording import counted

UNJUDGED = "The loop runs your own law, which is unjudged: nothing here says that it is stable."
_STUCK_LEADS, _LEAST_STUCK = 3, 0.2  # a call is reported while it still runs after so many leads, and seconds
_STUCK_IN_LOCKSTEP = 10.0  # seconds; there a law may take its time
_IMPORT, _CONSTRUCTOR = (Call(f"the law's {step}", may_be_long=True) for step in ("import", "constructor"))


class LawError(FadeloopError):
    """A user's law raised, or returned something that is no command."""


class LawMaker:
    """Imports the scenario's law once, and makes one for each run. Whoever asks a law does so through `calls`."""

    def __init__(self, scenario: Scenario, callbacks: WatchdogCallbacks) -> None:
        self.calls = CallWatchdog(callbacks)
        self._name = scenario.settings.control.law or ""
        self._factory = self.calls.run(_IMPORT, lambda: LAWS.load(self._name))
        # Without the key, so that a law can ask `fadeloop.design` for the gains that it would replace.
        self._scenario = changed(scenario, {"control.law": None})

    def make(self, seed: int, warn: Callable[[str], None]) -> "UsersLaw":
        """A fresh law. `warn` hears once of a command that is not finite."""
        command = self.calls.run(_CONSTRUCTOR, lambda: self._command_of_a_new_law(seed))
        if not callable(command):
            raise InputError(f'the law "{self._name}" has no method command(self, sample). Add it.')
        return UsersLaw(command, self._scenario, warn)

    def _command_of_a_new_law(self, seed: int) -> object:
        try:
            return getattr(self._factory(self._scenario, seed), "command", None)
        except BaseException as error:
            raise InputError(
                f'the law "{self._name}" could not be made from (scenario, seed): '
                f"{_error_text(self._scenario, error)}. {missing_package(error) or 'Check it, and control.options.'}"
            ) from None


def command_call(lead: float, *, has_deadline: bool) -> Call:
    """How long a law's `command` may take. A late one is only a drop, so the limit is for one that never returns."""
    slow = max(_STUCK_LEADS * lead, _LEAST_STUCK) if has_deadline else _STUCK_IN_LOCKSTEP
    return Call("the law", LONGEST_CALL + lead, slow=slow)


class UsersLaw:
    """A user's law, checked. A command that is not finite is a drop; an exception or a wrong shape raises LawError."""

    def __init__(
        self, command: Callable[[LawSample], Any], scenario: Scenario, warn: Callable[[str], None]
    ) -> None:
        self._command, self._scenario, self._warn = command, scenario, warn
        steps, inputs = scenario.problem.packet_length, scenario.problem.plant.inputs
        # With one step or one input, there is only one way to read a flat list.
        self._shapes = {(steps, inputs), *([(steps * inputs,)] if 1 in (steps, inputs) else [])}
        self._shapes |= {(inputs, 1)} if steps == 1 else set()
        self._shapes |= {()} if steps == inputs == 1 else set()
        self._wanted = counted(inputs, "number") if steps == 1 else f"{steps} rows of {inputs}"
        self._warned = False

    @property
    def place(self) -> str:
        """The file and the line of its `command`."""
        code = getattr(inspect.unwrap(self._command), "__code__", None)
        return f"{code.co_filename}, line {code.co_firstlineno}" if code else repr(self._command)

    def command(self, sample: LawSample) -> Sequence[float] | None:
        (tick, seconds, x, *rest), y = sample, None if sample.y is None else np.array(sample.y, float)
        try:
            answer = self._command(LawSample(tick, seconds, np.array(x), *rest, y=y, age=sample.age))
        except BaseException as error:
            raise LawError(f"the law failed at tick {tick}: {_error_text(self._scenario, error)}") from None
        if answer is None:
            return None
        try:
            numbers = np.asarray(answer)
        except Exception:  # the answer's own conversion is users' code too
            numbers = np.empty(0)
        if numbers.dtype.kind not in "fiu" or numbers.shape not in self._shapes:
            shown = " ".join(f"{answer!r:.60}".split())
            raise LawError(
                f"the law ({self.place}) returned {shown} at tick {tick}; it must return {self._wanted}, or None"
            )
        u: list[float] = numbers.astype(float).ravel().tolist()
        if math.isfinite(sum(u)):
            return u
        if not self._warned:
            self._warned = True
            self._warn(
                f"the law ({self.place}) returned NaN or infinity at tick {tick}. Such commands are drops."
            )
        return ()


class TimedLaw:
    """A user's law, timed. It warns once if the law misses its deadline, and says where it is if it hangs."""

    def __init__(
        self,
        law: UsersLaw,
        calls: CallWatchdog,
        timing: Timing,
        warn: Callable[[str], None],
        *,
        has_deadline: bool,
    ) -> None:
        self._law, self._warn, self._warned = law, warn, not has_deadline
        # With a delay, the limit is that the next sample is already waiting.
        self._limit, self._name = (timing.period, "the period") if timing.overlaps else (timing.lead, "lead")
        self._calls, self._call = calls, command_call(self._limit, has_deadline=has_deadline)

    def command(self, sample: LawSample) -> Sequence[float] | None:
        started = time.perf_counter()
        u = self._calls.run(self._call, lambda: self._law.command(sample))
        if (taken := time.perf_counter() - started) > self._limit and not self._warned:
            self._warned = True
            cure = "raise lead, set control.delay_ticks = 1" if self._name == "lead" else "lower rate_hz"
            self._warn(
                f"the law ({self._law.place}) took {taken * 1e3:.1f} ms at tick {sample.tick}, and {self._name} is "
                f"{self._limit * 1e3:.1f} ms. A late command is a drop: {cure}, or make the law faster."
            )
        return u


def _error_text(scenario: Scenario, error: BaseException) -> str:
    return text_without_secrets(error_text(error), scenario.settings.control.options)
