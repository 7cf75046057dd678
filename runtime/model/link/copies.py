"""Each message goes out on several radio channels at once, and arrives if any copy does."""

import functools
import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from runtime.model.arrays import Array
from runtime.model.channel import MarkovChannel, stationary_distribution
from runtime.model.link.chain import Chain, pick
from runtime.model.link.interface import Link, TickOutcome


class Copies(Link):
    """A link of several radio channels, each of which follows `inner`.

    θ numbers the unordered sets of their states, from the worst. In a tick, with the probability `shared`, one draw
    moves them all; otherwise each has a draw of its own.
    """

    def __init__(self, inner: Link, copies: int, shared: float) -> None:
        one, self._shared = inner.probabilities.channel, shared
        self._one, self._ranked = one, np.argsort(one.delivery, kind="stable").tolist()
        sets = sorted(
            itertools.combinations_with_replacement(range(one.states), copies),
            key=lambda states: -np.prod(1 - one.delivery[list(states)]),
        )
        self._thetas = {states: theta for theta, states in enumerate(sets)}
        self._of_every_order = np.array(
            [self._theta(states) for states in itertools.product(range(one.states), repeat=copies)]
        )
        transition = np.array([self._moves(one.transition[list(states)]) for states in sets])
        initial = self._moves(np.tile(one.initial, (copies, 1)))
        if np.allclose(one.initial, one.stationary):
            initial = stationary_distribution(transition)
        each = one.delivery[np.array(sets)]
        together = MarkovChannel(transition, 1 - np.prod(1 - each, axis=1), initial)
        # A copy that is lost brings no level, so radios can tell θ only when all of them arrive.
        all_arrive = each.prod(axis=1) / np.maximum(together.delivery, 1e-300)
        self.probabilities = replace(
            Chain(together).probabilities, channels=tuple(sets), all_copies_arrive=all_arrive.clip(max=1)
        )

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        draw, ranked, delivery = random.Random(f"copies {seed}"), self._ranked, self._one.delivery.tolist()
        cumulative = self._one.transition[:, ranked].cumsum(axis=1).tolist()
        first = self.probabilities.channels[
            pick(self.probabilities.channel.initial.cumsum().tolist(), draw.random())
        ]
        states = draw.sample(first, len(first))
        while True:
            together, common = draw.random() < self._shared, draw.random()
            states = [
                ranked[pick(cumulative[each], common if together else draw.random())] for each in states
            ]
            arrived = tuple(draw.random() < delivery[each] for each in states)
            yield TickOutcome(self._theta(states), any(arrived), states=tuple(states), arrived=arrived)

    def _theta(self, states: Sequence[int]) -> int:
        return self._thetas[tuple(sorted(states))]

    def _moves(self, rows: Array) -> Array:
        """The distribution of the next θ, given in `rows` that of each channel's next state."""
        apart = np.bincount(self._of_every_order, functools.reduce(np.multiply.outer, rows).ravel())
        cumulative, together = rows[:, self._ranked].cumsum(axis=1), np.zeros(len(apart))
        edges = np.unique(np.append(cumulative[:, :-1].clip(max=1), [0, 1]))
        for low, high in itertools.pairwise(edges):  # any draw between two edges leads to the same states
            together[self._theta([self._ranked[pick(row, low)] for row in cumulative])] += high - low
        return np.asarray(self._shared * together + (1 - self._shared) * apart)
