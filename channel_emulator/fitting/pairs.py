"""What each pair of radios added to a link, and how far a survey with few losses can be trusted."""

import math
from typing import NamedTuple

from scipy.special import gammaincinv

from channel_emulator.fitting.fit import ENOUGH_BURSTS
from channel_emulator.fitting.trace import Trace
from runtime.model.arrays import Flags
from runtime.model.bursts import UNSEEN


class PairFigures(NamedTuple):
    """Of the packets that every pair sent."""

    packets: int
    loss_rates: list[float]
    saved: list[int]  # packets that only this pair delivered
    lost_together: int
    by_chance: float  # how many would be lost together if the pairs were independent
    times_chance: float | None  # None if some pair lost nothing
    times_chance_interval: tuple[float, float] | None  # 95%; a burst counts as one event


class Reach(NamedTuple):
    """What a trace can vouch for, in packets."""

    bursts: int
    longest_burst: int
    unseen_every: float  # an outage of a kind that it never met may still come once in so many
    needed: float  # for a fit to have enough bursts; only a lower bound if there was none


def pair_figures(arrived: Flags) -> PairFigures:
    """`arrived` is [packet][pair]."""
    packets, lost = len(arrived), arrived.sum(axis=1) == 0
    losses, together = 1 - arrived.mean(axis=0), int(lost.sum())
    by_chance, bursts = packets * float(losses.prod()), int(lost[0] + (lost[1:] & ~lost[:-1]).sum())
    # Garwood's interval on the bursts, times their mean length.
    ends = gammaincinv(bursts, 0.025) if bursts else 0.0, gammaincinv(bursts + 1, 0.975)
    low, high = (float(end) * (together / bursts if bursts else 1) / (by_chance or 1) for end in ends)
    return PairFigures(
        packets,
        losses.tolist(),
        arrived[arrived.sum(axis=1) == 1].sum(axis=0).tolist(),
        together,
        by_chance,
        together / by_chance if by_chance else None,
        (low, high) if by_chance else None,
    )


def reach_of(trace: Trace) -> Reach:
    """Of the link as a whole."""
    bursts = trace.bursts()
    needed = math.ceil(len(trace) * ENOUGH_BURSTS / (len(bursts) or UNSEEN))
    return Reach(len(bursts), int(bursts.max(initial=0)), len(trace) / UNSEEN, needed)
