"""Which input the actuator applies, and what it then holds. No I/O, and no state: the command queue keeps that."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from runtime.model.arithmetic import clamp
from runtime.model.arrays import Array
from runtime.model.buffer.phi import input_on_drop
from runtime.model.buffer.plan import plan_step
from runtime.model.held import HeldInputs
from runtime.model.problem import Problem

Inputs = Sequence[float]


class Held(NamedTuple):
    """The buffer's state: what is left of the commands that were applied."""

    plan: Inputs = ()  # the last command that was applied
    steps_left: int = 0
    report: Array = np.zeros(0)  # as `HeldInputs` has it, for a controller that predicts


class InputBuffer:
    """Chooses each tick's input: the command that is due, else the plan's step for this tick, else Φ·(last u).

    `command` is empty on a drop, and `rest` is the input that holds the target.
    """

    def __init__(self, problem: Problem, input_range: Array, *, reports: bool) -> None:
        self.zero = [0.0] * problem.plant.inputs
        self._phi, self._steps = problem.phi.tolist(), problem.packet_length
        self._ranges = input_range.tolist()
        self._reported = HeldInputs(problem, input_range) if reports else None

    def empty(self, rest: Inputs) -> Held:
        """The buffer's state at a hand-over, before any command."""
        return Held(report=self._reported.at_zero(rest)) if self._reported else Held()

    def input(self, held: Held, command: Inputs, last: Inputs, rest: Inputs) -> list[float]:
        """This tick's input, within its range."""
        (is_due, step, _), m = plan_step(bool(command), held.steps_left, self._steps), len(self._phi)
        wanted = (
            (command or held.plan)[step * m : (step + 1) * m]
            if is_due
            else map(input_on_drop, self._phi, last, rest)
        )
        return [clamp(value, *limits) for value, limits in zip(wanted, self._ranges, strict=True)]

    def after(self, held: Held, command: Inputs, u: Inputs, rest: Inputs) -> Held:
        """The buffer's state after a tick with input `u`. A step of the plan is used up even if it was not written."""
        report = held.report
        if self._reported:
            report = self._reported.after_tick(report, command or report, bool(command), np.array(u), rest)
        return Held(command or held.plan, plan_step(bool(command), held.steps_left, self._steps)[2], report)
