"""What each pair of radios added to a link, and how far a survey with few losses can be trusted."""

import math
from typing import NamedTuple

import numpy as np

from channel_emulator.fitting.fit import ENOUGH_BURSTS
from channel_emulator.fitting.trace import Trace
from runtime.model.arrays import Flags, Integers
from runtime.model.bursts import UNSEEN
from runtime.model.poisson import poisson_interval

# So many packets lost in a row by one pair, while others deliver most, suggest a radio and not the air.
_AWAY = 30


class PairFigures(NamedTuple):
    """Each radio pair's losses, and how often the pairs lost together, over the packets that every pair sent."""

    packets: int
    loss_rates: list[float]
    saved: list[int]  # packets that only this pair delivered
    left_out: int  # of the figures below, as one pair seemed to be away
    lost_together: int
    by_chance: float  # how many would be lost together if the pairs were independent
    times_chance: float | None  # None if some pair lost nothing
    times_chance_interval: tuple[float, float] | None  # 95%; a burst counts as one event


class TraceCoverage(NamedTuple):
    """How much a trace of this length can tell about bursts. Lengths are in packets."""

    bursts: int
    longest_burst: int
    unseen_every: float  # an outage of a kind that it never met may still come once in so many
    needed: float  # for a fit to have enough bursts; only a lower bound if there was none


def pair_figures(arrived: Flags) -> PairFigures:
    """Compare the pairs' losses. `arrived` is [packet][pair]."""
    compared = arrived[~_while_a_pair_was_away(arrived)]
    lost = compared.sum(axis=1) == 0
    together, bursts = int(lost.sum()), len(_stretches(lost))
    by_chance = len(compared) * float((~compared).mean(axis=0).prod()) if len(compared) else 0.0
    # Garwood's interval on the bursts, times their mean length.
    ends = poisson_interval(bursts)
    low, high = (float(end) * (together / bursts if bursts else 1) / (by_chance or 1) for end in ends)
    return PairFigures(
        len(arrived),
        (~arrived).mean(axis=0).tolist(),
        arrived[arrived.sum(axis=1) == 1].sum(axis=0).tolist(),
        len(arrived) - len(compared),
        together,
        by_chance,
        together / by_chance if by_chance else None,
        (low, high) if by_chance else None,
    )


def _while_a_pair_was_away(arrived: Flags) -> Flags:
    """The packets sent while one radio seemed dead. Its losses would make the channels look more independent."""
    away = np.zeros(len(arrived), bool)
    for pair in arrived.T:
        for start, end in _stretches(~pair):
            if end - start >= _AWAY and arrived[start:end].any(axis=1).mean() > 0.5:
                away[start:end] = True
    return away


def _stretches(flags: Flags) -> Integers:
    """The start and the end of each run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def coverage_of(trace: Trace) -> TraceCoverage:
    """How much a trace can tell about the bursts of the link as a whole."""
    bursts = trace.bursts()
    needed = math.ceil(len(trace) * ENOUGH_BURSTS / (len(bursts) or UNSEEN))
    return TraceCoverage(len(bursts), int(bursts.max(initial=0)), len(trace) / UNSEEN, needed)
