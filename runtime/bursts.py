"""How often a channel's model expects runs of drops."""

import itertools

import numpy as np

from runtime.model import MarkovChannel


def bursts_per_tick(channel: MarkovChannel, at_least: int) -> float:
    """The long-run rate at which bursts of this length or more begin."""
    after_delivery = channel.stationary * channel.delivery
    return float((after_delivery @ np.linalg.matrix_power(channel.drop_matrix, at_least)).sum())


def expected_bursts(channel: MarkovChannel, longest: int, ticks: int) -> list[float]:
    """How many bursts of exactly 1, 2, … `longest` drops the model expects in this many ticks."""
    rates = [bursts_per_tick(channel, length) for length in range(1, longest + 2)]
    return [(rate - longer) * ticks for rate, longer in itertools.pairwise(rates)]
