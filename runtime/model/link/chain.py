"""A link that follows a Markov chain. Only commands can be lost, and the actuator always learns θ."""

import random
from collections.abc import Iterator

import numpy as np

from runtime.model.arrays import Vector
from runtime.model.channel import MarkovChannel
from runtime.model.link.interface import Link, LinkProbabilities, TickOutcome


def pick(cumulative: Vector, uniform: float) -> int:
    """The index at which a cumulative distribution first exceeds the draw."""
    index = 0
    for position in range(len(cumulative) - 1):
        index += uniform >= cumulative[position]
    return index


class Chain(Link):
    """The basic link: a Markov channel that takes one step a tick."""

    def __init__(self, channel: MarkovChannel) -> None:
        sure = np.ones((channel.states, 2))
        self.probabilities = LinkProbabilities(
            channel, frame=channel.delivery, sample=sure[:, 0], measured=sure, ack=sure[:, :1]
        )

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        channel, draw = self.probabilities.channel, random.Random(f"channel {seed}").random
        cumulative, delivery = channel.transition.cumsum(axis=1).tolist(), channel.delivery.tolist()
        theta = pick(channel.initial.cumsum().tolist(), draw())
        while True:
            theta = pick(cumulative[theta], draw())
            yield TickOutcome(theta, draw() < delivery[theta])
