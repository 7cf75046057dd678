"""The paper's law: uᶜ = K[θ of the tick before]·x, with both counted from the equilibrium."""

import itertools
import operator
from collections.abc import Sequence

from controller_node.law import LawSample
from runtime.model.arithmetic import dot
from runtime.model.arrays import Array
from runtime.model.target import Target


class DesignedGains:
    """State feedback with a gain for each channel state.

    `schedule` is [tick][channel state][step × input][x]; a single tick's gains stand for all. Gains for a delay act on
    the augmented state z, which is then in `sample.x`.
    """

    def __init__(self, schedule: Array, target: Target) -> None:
        self._target = None if target.is_origin else target
        self._schedule = schedule if len(schedule) > 1 else None
        self._gains: list[list[list[float]]] = schedule[0].tolist()  # lists are faster than small arrays

    def command(self, sample: LawSample) -> Sequence[float]:
        if self._schedule is None:
            gain = self._gains[sample.theta]
        elif sample.tick < len(self._schedule):
            gain = self._schedule[sample.tick, sample.theta].tolist()
        else:
            return ()
        if self._target is None:
            return [dot(row, sample.x, len(row)) for row in gain]
        point = self._target.holding(sample.reference)
        error = list(map(operator.sub, sample.x, itertools.chain(point.x, itertools.cycle(point.u))))
        return [rest + dot(row, error, len(row)) for row, rest in zip(gain, itertools.cycle(point.u))]
