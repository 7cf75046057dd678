"""How often a channel's model expects runs of drops."""

import itertools

import numpy as np

from runtime.model.channel import MarkovChannel

UNSEEN = 3.0  # the rule of three: the 95% upper bound on the expected count of an event never seen
_MAX_DOUBLINGS = 60  # ends the search on a channel whose bursts never end


def bursts_per_tick(channel: MarkovChannel, at_least: int) -> float:
    """The long-run rate at which bursts of this length or more begin."""
    after_delivery = channel.stationary * channel.delivery
    return float((after_delivery @ np.linalg.matrix_power(channel.drop_matrix, at_least)).sum())


def expected_bursts(channel: MarkovChannel, longest: int, ticks: int) -> list[float]:
    """How many bursts of exactly 1, 2, … `longest` drops the model expects in this many ticks."""
    rates = [bursts_per_tick(channel, length) for length in range(1, longest + 2)]
    return [(rate - longer) * ticks for rate, longer in itertools.pairwise(rates)]


def longest_possible_burst(channel: MarkovChannel) -> int:
    """L: the least length for which a longer burst has probability at most 2⁻⁵², from every state.

    Found by bisection on powers of P0. The tail is summed directly, since 1 − (the rest) rounds to zero.
    """
    epsilon = np.finfo(float).eps
    powers = [channel.drop_matrix]
    while powers[-1].sum(axis=1).max() > epsilon and len(powers) < _MAX_DOUBLINGS:
        powers.append(powers[-1] @ powers[-1])
    length, tail = 0, np.ones(channel.states)
    for exponent in reversed(range(len(powers))):
        longer = powers[exponent] @ tail
        if longer.max() > epsilon:
            length, tail = length + 2**exponent, longer
    return max(length, 1)
