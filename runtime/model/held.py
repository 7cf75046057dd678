"""What an actuator holds, as one vector in the plant's own coordinates: its last input, and those to follow."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from runtime.model.arrays import Array
from runtime.model.loop import buffer_of
from runtime.model.problem import Problem


class HeldInputs:
    """Steps the held inputs of one run, or a row for each run. `rest` is the input that holds the target."""

    def __init__(self, problem: Problem, input_range: Array) -> None:
        self._buffer, self._steps = buffer_of(replace(problem, delay=0)), problem.packet_length
        self._on_drop = self._buffer.on_drop[:, : problem.command_size].T.copy()
        self._from_rest = np.tile(np.eye(problem.plant.inputs), self._steps)
        self._from_rest = self._from_rest - self._from_rest @ self._on_drop
        self._low, self._high = np.tile(input_range.T, self._steps)

    def at_zero(self, rest: ArrayLike) -> Array:
        """The held inputs of an actuator whose input is zero, and that has no command."""
        return np.asarray(np.tile(rest, self._steps) - self._buffer.holding(np.array(rest, float)))

    def within_range(self, inputs: ArrayLike) -> Array:
        """A command limited to the input range, as the actuator would apply it."""
        return np.asarray(np.minimum(np.maximum(inputs, self._low), self._high))

    def after_drop(self, held: Array, rest: ArrayLike) -> Array:
        """The held inputs one tick later, with no new command."""
        return self.within_range(held @ self._on_drop + np.dot(rest, self._from_rest))

    def after_tick(
        self, held: Array, command: ArrayLike, is_applied: ArrayLike, u: Array, rest: ArrayLike
    ) -> Array:
        """The held inputs one tick later, given the input `u` that the plant really has."""
        held = np.where(is_applied, self.within_range(command), self.after_drop(held, rest))
        held[..., : u.shape[-1]] = u
        return held
