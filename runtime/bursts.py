"""How often a channel's model expects runs of drops."""

import numpy as np

from runtime.model import MarkovChannel


def bursts_per_tick(channel: MarkovChannel, at_least: int) -> float:
    """The long-run rate at which bursts of this length or more begin."""
    after_delivery = channel.stationary * channel.delivery
    return float((after_delivery @ np.linalg.matrix_power(channel.drop_matrix, at_least)).sum())
