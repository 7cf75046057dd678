"""Gains are designed on a scenario's model, and judged on the loop as it will run."""

import contextlib
import functools
from collections.abc import Iterator

import numpy as np
from threadpoolctl import ThreadpoolController

from control_design.synthesis import Synthesis, for_survival, synthesise
from control_design.verdict import Verdict, judge
from controller_node.users_law import UNJUDGED
from runtime.errors import NoDesignError
from runtime.model.problem import Problem
from runtime.scenario.parts import loop_of
from runtime.scenario.scenario import Scenario

_libraries = functools.cache(ThreadpoolController)  # finding them takes milliseconds


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Limit BLAS to one thread. On small matrices and a busy computer, more threads are tens of times slower."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


def refuse_a_law(scenario: Scenario) -> None:
    """Raise NoDesignError if a user's law runs the loop, as a verdict would judge gains that are not used."""
    if scenario.settings.control.law:
        raise NoDesignError(
            f"{UNJUDGED} `fadeloop simulate` tries it on this link. Without control.law, gains are designed."
        )


def gains_for(scenario: Scenario, problem: Problem) -> Synthesis:
    """The gains that the scenario asks for, on its problem or a variation of it.

    A plant with limits falls in a long outage under any gains. So the default method does not refuse it for one.
    """
    if scenario.own_gains is not None:
        return Synthesis(scenario.own_gains[None])
    control = scenario.settings.control
    try:
        return synthesise(problem, control.method, control.horizon)
    except NoDesignError:
        if control.method != "burst" or problem.delay or not np.isfinite(scenario.state_limits).any():
            raise
        return for_survival(problem, scenario.state_limits, control.horizon)


@on_one_thread()
def quick_verdict(scenario: Scenario, problem: Problem, *, beliefs: bool = True) -> Verdict:
    """The verdict on the gains that the scenario asks for, without the second moments."""
    schedule = gains_for(scenario, problem).schedule
    return judge(
        loop_of(scenario, problem),
        schedule,
        scenario.settings.control.horizon,
        moments=False,
        beliefs=beliefs,
    )
