"""Which of some designs wins: the one that is clearly the safest, or else clearly the cheapest."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import bdtr, bdtrik

from runtime.model.arrays import Array
from runtime.scenario.scenario import Scenario

Interval = Sequence[float]
Reason = Literal["risk", "model", "drops", "stability", "cost"]
_TAIL = 0.025


class Candidate(NamedTuple):
    """One design's results, for ranking. Intervals are 95%, and a figure is None where the study has none."""

    name: str
    stable: bool | None  # None also where the runs meet a trace, which the verdict does not judge
    risk: Interval | None = None  # of a fall from any cause
    drop_chance: float | None = None  # of a fall from drops alone
    drop_risk: Interval | None = None
    cost: float | None = None  # the median of the runs, per tick
    cost_interval: Interval | None = None  # None also where the costs are not to be trusted
    against_first: int = 0  # on the same traces: −1 if clearly cheaper than the first design, 1 if costlier
    obstacle: str | None = None  # why it has no results
    stopped_runs: int = 0  # by a fault that does not count as a fall
    is_exact: bool = True  # whether `stable` is of the very loop that runs
    costed_runs: tuple[int, int] | None = None  # if `cost` is of only some runs: how many, and of how many
    model_risk: Interval | None = None  # simulated on the model, where `risk` is of a survey or of live runs
    is_unmeasured: bool = False  # whether `risk` itself is only of a model of the link

    @property
    def mostly_falls(self) -> bool:
        """Whether it clearly falls in most runs, live or simulated."""
        return any(each[0] > 0.5 for each in (self.risk, self.model_risk) if each)


class Comparability(NamedTuple):
    """Which figures mean the same for every design, and so can be compared."""

    costs: bool
    risks: bool
    lengths: bool = True  # of their runs, which a horizon can cut short


class Ranking(NamedTuple):
    """A comparison's result. `unbeaten` indexes the designs that none clearly beats. A lone winner has a `reason`."""

    unbeaten: list[int]
    reason: Reason | None
    alike: Comparability
    all_fall: bool = False  # whether each design falls in most of its runs
    among_safest: bool = False  # whether a test before `reason` had ruled a design out
    is_contradicted: bool = False  # whether the design that came out best has a clearly worse simulated risk


def rank(designs: Sequence[Candidate], alike: Comparability) -> Ranking:
    """Rank designs by risk, risk from drops, stability and cost. Each test sees only those that the last one left.

    No design wins whose simulated risk is clearly worse than another's.
    """

    def is_fair(one: int, other: int) -> bool:
        return designs[one].stopped_runs <= designs[other].stopped_runs

    def is_stabler(one: int, other: int) -> bool:
        return is_fair(one, other) and (designs[one].stable, designs[other].stable) == (True, False)

    def is_cheaper(one: int, other: int) -> bool:
        a, b = designs[one], designs[other]
        paired = (other == 0 and a.against_first < 0) or (one == 0 and b.against_first > 0)
        return alike.costs and is_fair(one, other) and (paired or _is_below(a.cost_interval, b.cost_interval))

    tests: dict[Reason, Callable[[int, int], bool]] = {
        "risk": lambda one, other: _is_below(designs[one].risk, designs[other].risk),
        "model": lambda one, other: _is_below(designs[one].model_risk, designs[other].model_risk),
        "drops": lambda one, other: _is_below(designs[one].drop_risk, designs[other].drop_risk),
        "stability": is_stabler,
        "cost": is_cheaper,
    }
    unbeaten = every = [place for place, each in enumerate(designs) if not each.obstacle]
    if unbeaten and all(designs[place].mostly_falls for place in unbeaten):
        return Ranking(unbeaten, None, alike, all_fall=True)
    for reason, beats in tests.items() if len(unbeaten) > 1 and alike.lengths and alike.risks else ():
        among_safest = unbeaten != every
        unbeaten = [other for other in unbeaten if not any(beats(one, other) for one in unbeaten)] or unbeaten
        if len(unbeaten) == 1 and (safer := [one for one in every if tests["model"](one, unbeaten[0])]):
            return Ranking(sorted(unbeaten + safer), None, alike, is_contradicted=True)
        if len(unbeaten) == 1:
            return Ranking(unbeaten, reason, alike, among_safest=among_safest)
    return Ranking(unbeaten, None, alike)


def run_seconds(scenario: Scenario, duration: float) -> float:
    """How long a run lasts if `duration` seconds are asked for. A horizon may end it sooner."""
    return min(duration, (scenario.settings.control.horizon or math.inf) * scenario.period)


def comparability(scenarios: Sequence[Scenario], duration: float) -> Comparability:
    """Which figures can be compared between these scenarios, in runs of `duration` seconds."""

    def share(figure: Callable[[Scenario], Array | float]) -> bool:
        return all(np.array_equal(figure(each), figure(scenarios[0])) for each in scenarios)

    return Comparability(
        costs=share(lambda each: each.problem.Q) and share(lambda each: each.problem.R),
        risks=share(lambda each: each.state_limits),
        lengths=share(lambda each: run_seconds(each, duration)),
    )


def comparability_from_keys(keys: str) -> Comparability:
    """Which figures can be compared, for files of earlier releases, which record only the keys that differ."""
    return Comparability(
        not ("control.Q" in keys or "control.R" in keys), "state_limits" not in keys, "horizon" not in keys
    )


def median_interval(ordered: Array, worth: float) -> tuple[float, float] | None:
    """The median's 95% interval, from sorted costs that count as `worth` independent runs. None if too few."""
    size = int(worth)
    if 0.5**size > _TAIL:
        return None
    share = max(math.floor(bdtrik(_TAIL, size, 0.5)), 0) / size
    place = int(share * len(ordered))
    return float(ordered[place]), float(ordered[-1 - place])


def sign_test(costs: Array, first: Array, worth: float) -> int:
    """Compare paired runs' costs with the first design's: −1 if clearly cheaper, 1 if clearly costlier, else 0."""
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
