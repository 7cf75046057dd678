"""A process that holds a user's law for many runs, and answers all their samples of one tick at once.

It is started by name rather than by `multiprocessing`, which would run the user's own script again.
"""

import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from controller_node.law import LawSample
from controller_node.users_law import LawError, LawMaker, UsersLaw, command_call
from runtime.errors import FadeloopError, InputError
from runtime.host.call_watchdog import WatchdogCallbacks
from runtime.host.shutdown import bound_the_exit
from runtime.model.arrays import Array
from runtime.scenario.scenario import Scenario

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_TO_LEAVE = 2.0  # for a law to close its files


class Question(NamedTuple):
    """A request for the commands of many runs at one tick. At tick 0 each run gets a fresh law, made with its seed."""

    tick: int
    seeds: Sequence[int]
    asked: Sequence[int]  # the runs that go on
    z: Array  # [run][x, and more]
    y: Array
    age: Sequence[int]
    theta: Sequence[int]
    delivered: Sequence[bool | None]


class Answer(NamedTuple):
    """The commands, [run][step × input], with NaN where there is none."""

    commands: Array
    warnings: list[str]
    withheld: int  # how many laws returned None


class LawProcess:
    """The parent's handle on a process that runs a user's law. One thread asks; any may `kill`."""

    def __init__(self, scenario: Scenario) -> None:
        self._name, self._unsent = scenario.settings.control.law, pickle.dumps(scenario)
        self._child = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ),  # every core has a process already
        )

    def ask(self, question: Question) -> Answer:
        """Get one tick's commands. Raises what the law's process raised, or LawError if it died."""
        assert self._child.stdin and self._child.stdout
        try:
            self._child.stdin.write(self._unsent + pickle.dumps(question))
            self._child.stdin.flush()
            self._unsent = b""
            answer: Answer | FadeloopError = pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise LawError(
                f'the law "{self._name}" ended its process at tick {question.tick}, with exit code '
                f"{self._child.wait()}. Look for a crash in a library that it calls."
            ) from None
        if isinstance(answer, FadeloopError):
            raise answer
        return answer

    def kill(self) -> None:
        """End the process now, even inside a call that never returns."""
        self._child.kill()

    def close(self) -> None:
        """Let the process exit, and kill it if it does not."""
        try:
            self._child.communicate(timeout=_SECONDS_TO_LEAVE)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()


def serve() -> None:
    """The child's main loop. It exits when its parent closes the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    questions, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a law prints or reads must not meet the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError), questions, answers:
        laws = _Laws(pickle.load(questions))
        while True:
            _reply(laws, pickle.load(questions), answers)
    bound_the_exit(0)


class _Laws:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._maker: LawMaker | None = None
        self._call, parent = command_call(scenario.lead, has_deadline=False), os.getppid()
        self._callbacks = WatchdogCallbacks(
            stop_asked=lambda: os.getppid() != parent,
            warn=lambda text: print(f"warning: {text}", file=sys.stderr, flush=True),
        )
        self._laws: list[UsersLaw] = []
        self._warnings: list[str] = []

    def answer(self, question: Question) -> Answer:
        scenario, tick = self._scenario, question.tick
        self._warnings.clear()
        maker = self._maker = self._maker or LawMaker(scenario, self._callbacks)
        if tick == 0:
            self._laws = [maker.make(seed, self._warnings.append) for seed in question.seeds]
        time = tick * scenario.period
        reference = scenario.target.at(time).reference
        commands = np.full((len(self._laws), scenario.command_size), np.nan)
        x, withheld = question.z[:, : scenario.problem.plant.states], 0
        for run in question.asked:
            age, link = question.age[run], (question.theta[run], question.delivered[run])
            sample = LawSample(
                tick, time, x[run], reference, *link, y=None if age else question.y[run], age=age
            )
            command = maker.calls.run(self._call, functools.partial(self._laws[run].command, sample))
            withheld += command is None
            if command:
                commands[run] = command
        return Answer(commands, self._warnings, withheld)


def _reply(laws: _Laws, question: Question, answers: BinaryIO) -> None:
    answer: Answer | FadeloopError
    try:
        answer = laws.answer(question)
    except FadeloopError as error:
        answer = (InputError if isinstance(error, InputError) else LawError)(str(error))
    sys.stdout.flush()
    pickle.dump(answer, answers)
    answers.flush()
