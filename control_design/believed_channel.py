"""A channel whose modes include the controller's belief of θ, which picks the gain and can be wrong."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from runtime.model.arrays import Array, Integers
from runtime.model.channel import MarkovChannel
from runtime.model.channel_filter import NEVER, first_memory, follow
from runtime.model.link.interface import UNKNOWN, LinkProbabilities

# Beliefs that agree to one part in so many, and give the same θ, are taken for one. The finest that fits is used.
_GRIDS = (1000, 100, 30)
_MOST_WORK = 1e6  # steps of a filter, times the numbers that each handles; a few tenths of a second
_ROUNDING = 1e-15  # of a probability

_Report = tuple[int, int, int]  # as `follow` takes it


@dataclass(frozen=True, eq=False)
class BeliefChannel(MarkovChannel):
    """A channel whose states are θ together with the nodes' filter states, so its moves depend on each delivery."""

    delivers: Array
    believed: Integers  # for each state, the θ whose gain is used
    theta: Integers  # and the true one

    @cached_property
    def delivery_matrix(self) -> Array:
        return self.delivers

    @cached_property
    def drop_matrix(self) -> Array:
        return self.transition - self.delivers


class _Table(NamedTuple):
    """A channel filter as a finite-state machine. Each state is called a memory, and the first is 0."""

    after: list[dict[_Report, int]]  # [memory][report]
    gives: list[int]  # the θ, by memory


def followed(probabilities: LinkProbabilities, model: MarkovChannel, most_modes: int) -> BeliefChannel | None:
    """The link combined with the nodes' channel filters, which assume `model`. None if it takes too many modes."""
    return next(filter(None, (_followed(probabilities, model, most_modes, grid) for grid in _GRIDS)), None)


def _followed(
    probabilities: LinkProbabilities, model: MarkovChannel, most_modes: int, grid: int
) -> BeliefChannel | None:
    channel, outcomes = probabilities.channel, list(_outcomes(probabilities))
    chain = tuple(map(tuple, np.vstack([model.transition, model.delivery, model.initial]).tolist()))
    actuator, reports = None, {_plain(*report) for _, _, report in outcomes}
    if probabilities.infers:
        actuator = _tabulated(chain, grid, frozenset(_plain(0, *report[1:]) for _, _, report in outcomes))
        reports = {_plain(lag, 1, theta) for lag, _, _ in reports for theta in range(model.states)}
    if (controller := _tabulated(chain, grid, frozenset(reports))) is None or (
        probabilities.infers and not actuator
    ):
        return None
    modes = [(theta, 0, 0) for theta in range(channel.states)]
    places, weights = {mode: mode[0] for mode in modes}, np.zeros((2, *[most_modes + len(modes)] * 2))
    for source, (before, at_actuator, at_controller) in enumerate(modes):
        for theta, chance, (lag, delivered, told) in outcomes:
            inferring = actuator.after[at_actuator][_plain(0, delivered, told)] if actuator else 0
            report = _plain(lag, delivered, actuator.gives[inferring] if actuator else told)
            mode = theta, inferring, controller.after[at_controller][report]
            if not channel.transition[before, theta]:
                continue
            if places.setdefault(mode, len(modes)) == len(modes):
                modes.append(mode)
            if len(modes) > most_modes:
                return None
            weights[delivered, source, places[mode]] += channel.transition[before, theta] * chance
    drops, delivers = weights[:, : len(modes), : len(modes)]
    thetas = np.array([theta for theta, _, _ in modes])
    return BeliefChannel(
        transition=drops + delivers,
        delivery=channel.delivery[thetas],
        initial=np.pad(channel.initial, (0, len(modes) - channel.states)),
        delivers=delivers,
        believed=np.array([controller.gives[memory] for _, _, memory in modes]),
        theta=thetas,
    )


def _outcomes(probabilities: LinkProbabilities) -> Iterator[tuple[int, float, _Report]]:
    """For each θ, each report that the actuator can make of it, with its chance."""
    for theta, arrives in enumerate(probabilities.channel.delivery):
        lags = {NEVER: 1 - probabilities.ack[theta].sum()} | dict(enumerate(probabilities.ack[theta]))
        for delivered, outcome in enumerate((1 - arrives, arrives)):
            measured = probabilities.measured[theta, delivered]
            for told, share in ((theta, measured), (UNKNOWN, 1 - measured)):
                for lag, of_lag in lags.items():
                    if min(outcome, share, of_lag) > _ROUNDING:
                        yield theta, outcome * share * of_lag, (lag, delivered, told)


def _plain(lag: int, delivered: int, theta: int) -> _Report:
    """A report without the parts that a filter would not use."""
    return (NEVER, 0, 0) if lag == NEVER else (lag, delivered if theta == UNKNOWN else 1, theta)


@functools.lru_cache(maxsize=16)  # a sweep asks again for each of its values
def _tabulated(chain: tuple[tuple[float, ...], ...], grid: int, reports: frozenset[_Report]) -> _Table | None:
    """Tabulate a filter by trying every report on every memory. `chain` stacks `transition`, `delivery`, `initial`."""
    *transition, delivery, initial = chain
    ordered, spare = sorted(reports), [0.0] * 2 * len(delivery)
    first = first_memory(initial, max(ordered[-1][0], 0) + 1)
    found, places, after = [(first, int(np.argmax(initial)))], dict[tuple[float, ...], int](), []
    for memory, _ in found:
        if len(found) * len(ordered) * (len(delivery) ** 2 + 3 * len(memory)) > _MOST_WORK:
            return None
        row = []
        for report in ordered:
            moved = memory.copy()
            theta = follow(moved, report, transition, delivery, spare)
            row.append(places.setdefault((theta, *(round(each * grid) for each in moved)), len(found)))
            if row[-1] == len(found):
                found.append((moved, theta))
        after.append(row)
    return _merged(np.array(after), np.array([theta for _, theta in found]), ordered)


def _merged(after: Integers, gives: Integers, reports: list[_Report]) -> _Table:
    """Merge the memories that no later reports can tell apart (Moore's algorithm)."""
    kinds, count = gives, 0
    while count < (count := len(np.unique(kinds))):
        _, firsts, kinds = np.unique(
            np.column_stack([kinds, kinds[after]]), axis=0, return_index=True, return_inverse=True
        )
        kinds = firsts[kinds.ravel()]  # each kind is named after its first memory, so 0 stays the start
    kept, kinds = np.unique(kinds, return_inverse=True)
    return _Table(
        [dict(zip(reports, row, strict=True)) for row in kinds[after[kept]].tolist()], gives[kept].tolist()
    )
