"""Which of some designs wins: the one that is clearly the safest, or else clearly the cheapest."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrik

from runtime.model.arrays import Array
from runtime.scenario.scenario import Scenario

Interval = Sequence[float]
_TAIL = 0.025


class Contender(NamedTuple):
    """One design's results. Intervals are 95%, and a figure is None where the study has none."""

    name: str
    stable: bool | None
    risk: Interval | None = None  # of a fall from any cause
    drop_chance: float | None = None  # of a fall from drops alone
    drop_risk: Interval | None = None
    cost: float | None = None  # the median of the runs, per tick
    cost_interval: Interval | None = None  # None also where the costs are not to be trusted
    against_first: int = 0  # on the same traces: −1 if clearly cheaper than the first design, 1 if dearer
    trouble: str | None = None  # why it has no results


class Ranking(NamedTuple):
    """`left` has the places of the designs that no other clearly beats. There is a `reason` if that is one."""

    left: list[int]
    reason: Literal["risk", "drops", "cost"] | None
    costs_compare: bool


def rank(designs: Sequence[Contender], *, costs_compare: bool) -> Ranking:
    """Each test is only among those that the tests before it have left."""

    def is_cheaper(one: int, other: int) -> bool:
        a, b = designs[one], designs[other]
        paired = (other == 0 and a.against_first < 0) or (one == 0 and b.against_first > 0)
        return costs_compare and (paired or _is_below(a.cost_interval, b.cost_interval))

    tests: dict[Literal["risk", "drops", "cost"], Callable[[int, int], bool]] = {
        "risk": lambda one, other: _is_below(designs[one].risk, designs[other].risk),
        "drops": lambda one, other: _is_below(designs[one].drop_risk, designs[other].drop_risk),
        "cost": is_cheaper,
    }
    left = [place for place, each in enumerate(designs) if not each.trouble]
    for reason, beats in tests.items() if len(left) > 1 else ():
        left = [other for other in left if not any(beats(one, other) for one in left)] or left
        if len(left) == 1:
            return Ranking(left, reason, costs_compare)
    return Ranking(left, None, costs_compare)


def same_weights(scenarios: Sequence[Scenario]) -> bool:
    """Whether their costs mean the same."""
    first = scenarios[0].problem
    return all(
        np.array_equal(each.problem.Q, first.Q) and np.array_equal(each.problem.R, first.R)
        for each in scenarios
    )


def median_interval(ordered: Array, worth: float) -> tuple[float, float] | None:
    """From the sorted costs of runs that are worth so many independent ones. None if they are too few."""
    size = int(worth)
    if 0.5**size > _TAIL:
        return None
    share = max(math.floor(bdtrik(_TAIL, size, 0.5)), 0) / size
    place = int(share * len(ordered))
    return float(ordered[place]), float(ordered[-1 - place])


def sign_test(costs: Array, first: Array, worth: float) -> int:
    """`Contender.against_first`, from each run's cost beside the first design's."""
    cheaper, dearer = (float(np.mean(each)) * worth for each in (costs < first, costs > first))
    is_clear = (
        bdtr(
            math.ceil(min(cheaper, dearer)),
            max(round(cheaper + dearer), math.ceil(min(cheaper, dearer))),
            0.5,
        )
        < _TAIL
    )
    return int(np.sign(dearer - cheaper)) if is_clear else 0


def _is_below(one: Interval | None, other: Interval | None) -> bool:
    return bool(one and other and one[1] < other[0])
