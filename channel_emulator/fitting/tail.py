"""Whether a trace has more long bursts than a model expects."""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from channel_emulator.fitting.trace import Trace
from runtime.model.bursts import bursts_per_tick
from runtime.model.channel import MarkovChannel

_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256, 1024)  # of the bursts that are checked
_EXCESS = 1.5  # a tail is light only if the data has this many times the model's bursts of some length,
_CHANCE = 1e-3  # and chance would give so many less often than this,
_TREND = 2.3  # or old bursts outlast the model's by this many standard errors (1% by chance)


class BurstCount(NamedTuple):
    """How many bursts of `at_least` drops the data has, and how many the model expects."""

    at_least: int
    measured: int
    modelled: float

    @property
    def chance(self) -> float:
        """The probability, under the model, of so many bursts or more."""
        return float(pdtrc(self.measured - 1, self.modelled)) if self.measured else 1.0


def burst_counts(channel: MarkovChannel, trace: Trace) -> list[BurstCount]:
    """Measured and modelled burst counts, for lengths from 1 to the trace's longest."""
    bursts = trace.bursts()
    longest = int(bursts.max(initial=1))
    lengths = [length for length in _LENGTHS if length < longest] + [longest]
    return [
        BurstCount(length, int((bursts >= length).sum()), len(trace) * bursts_per_tick(channel, length))
        for length in lengths
    ]


def excess_bursts(channel: MarkovChannel, trace: Trace, fitted_to_it: bool = True) -> BurstCount | None:
    """The count that the model explains worst, if its tail is too light.

    The trend is judged only on the data of the fit, as on other data the fit's own error would add to it.
    """
    over = [each for each in burst_counts(channel, trace)[1:] if each.measured > _EXCESS * each.modelled]
    if not over:
        return None
    worst = min(over, key=lambda each: each.chance)
    return worst if worst.chance < _CHANCE or (fitted_to_it and _trend(channel, trace) > _TREND) else None


def _trend(channel: MarkovChannel, trace: Trace) -> float:
    """The score test for bursts that grow more likely to go on with age than the model says, in standard errors."""
    ended = np.bincount(trace.bursts())[1:]
    reached = ended[::-1].cumsum()[::-1]
    belief, goes_on = (channel.stationary * channel.delivery) @ channel.drop_matrix, np.zeros(len(ended))
    for index in range(len(ended)):
        belief = belief / max(belief.sum(), 1e-300) @ channel.drop_matrix
        goes_on[index] = belief.sum()
    variance = reached * goes_on * (1 - goes_on) + 1e-12
    age = np.arange(len(ended)) - np.average(np.arange(len(ended)), weights=variance)
    return float(age @ (reached - ended - reached * goes_on) / np.sqrt(age**2 @ variance + 1e-12))
