"""The rate of falls that a survey can vouch for, whatever a model predicts. docs/simulation.md has the method."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from channel_emulator.fitting.trace import Trace
from fadeloop.studies.fit_uncertainty import Interval
from runtime.model.arrays import Array
from runtime.model.bursts import bursts_per_tick
from runtime.model.channel import MarkovChannel
from runtime.model.poisson import poisson_interval
from runtime.scenario.channel_table import build_channel
from runtime.scenario.settings import ChainSettings

# Outages that a survey did not meet are longer than those that it met. So each counts as if it had lasted this many
# times as long. On measured links, a count of the fatal ones alone flatters more often.
STRETCH = 2.0
SURVIVES = 0.95  # a burst counts as survived if this share of the runs outlives it
_DRIFT = 5  # a link may be this many times better than its survey: real ones span 30 times within a day
_ROUNDED = 1.0001  # a rate is written with few figures
_LONGEST_MODELLED = 10_000  # packets; an earlier release's chain is asked for bursts of up to this length


class Outages(NamedTuple):
    """What a survey held: `counts[i]` outages of `packets[i]` packets each."""

    packets: Array
    counts: Array
    rate_hz: float
    seconds: float  # of the whole survey
    is_counted: bool = True  # False if the counts are only those that its chain expects

    def longer_than(self, seconds: float) -> int:
        """How many of the outages lasted longer than this."""
        return int(self.counts[self.packets > seconds * self.rate_hz * _ROUNDED].sum())


class Evidence(NamedTuple):
    """What a survey shows of one loop: between `least` and `most` falls in so many seconds."""

    least: float
    most: float
    seconds: float

    @property
    def rates(self) -> Interval:
        """Garwood's 95% interval, in falls a second."""
        return poisson_interval(self.least)[0] / self.seconds, poisson_interval(self.most)[1] / self.seconds


def counted_outages(trace: Trace) -> Outages:
    """The outages of a trace whose rate is known."""
    assert trace.rate_hz
    lengths, counts = np.unique(trace.bursts(), return_counts=True)
    return Outages(lengths.astype(float), counts.astype(float), trace.rate_hz, len(trace) / trace.rate_hz)


def outages_of(table: ChainSettings, loop_hz: float) -> Outages | None:
    """The outages of the survey that a chain was fitted to; None if it was fitted to none."""
    if not (table.packets and table.has_chain):
        return None
    rate = table.rate_hz or loop_hz
    if table.bursts is not None:
        lengths, counts = np.array(table.bursts, float).reshape(-1, 2).T
        return Outages(lengths, counts, rate, table.packets / rate)
    chain, edges = build_channel(table, rate, []), np.unique(np.geomspace(1, _LONGEST_MODELLED, 200).round())
    at_least = table.packets * np.array([bursts_per_tick(chain, int(length)) for length in edges])
    longest = np.append(edges[1:] - 1, math.inf)  # of each class
    return Outages(
        longest, -np.diff(at_least, append=0).clip(max=0), rate, table.packets / rate, is_counted=False
    )


def longest_survived(survival: Mapping[int, float]) -> int:
    """The longest burst that nearly all runs survive, given the share that survives each length."""
    first_fatal = next((length for length, share in survival.items() if share < SURVIVES), math.inf)
    return max((length for length in survival if length < first_fatal), default=0)


def evidence_of(outages: Outages, survival: Mapping[int, float], period: float) -> Evidence:
    """The falls that these outages would bring, if they had been `STRETCH` times shorter, or longer."""
    survived, ticks = longest_survived(survival), outages.packets / outages.rate_hz / period
    fatal = _fatal_shares(survival)

    def falls(lengths: Array) -> float:
        chance = np.interp(lengths, list(survival), fatal, right=1.0)  # a burst that was never tried is fatal
        return float(outages.counts @ np.where(lengths > survived, chance, 0))

    least = falls(np.minimum(ticks / STRETCH, max(survival)).round(6) // 1) if outages.is_counted else 0.0
    # A fatal outage can pass between the packets of a slower survey.
    watched = min((survived + 1) * period * outages.rate_hz, 1.0)
    return Evidence(least * watched, falls(np.ceil((ticks * STRETCH).round(6))), outages.seconds * watched)


def with_survey(model: Interval, of_outages: float, evidence: Sequence[Evidence]) -> Interval:
    """A model's interval on the falls a second, widened to what the surveys of its links leave unknown.

    The surveys' bound replaces the model's falls from single outages, `of_outages`. The others stay the model's:
    those from noise, and from several short bursts.
    """
    (low, high), rates = model, [each.rates for each in evidence]
    surveyed = sum(most for _, most in rates)
    # What the model has beyond all that outages could explain has another cause, which no survey takes away.
    seen = max(*(least for least, _ in rates), low - of_outages - surveyed)
    return min(low, seen / _DRIFT), high + max(surveyed - min(of_outages, low), 0)


def outage_falls_per_tick(channel: MarkovChannel, survival: Mapping[int, float]) -> float:
    """The falls that a chain expects from single bursts."""
    rises = np.diff(_fatal_shares(survival), prepend=0)
    return float(rises @ [bursts_per_tick(channel, length) for length in survival])


def _fatal_shares(survival: Mapping[int, float]) -> Array:
    return 1 - np.minimum.accumulate(np.array(list(survival.values())))


def time_to_fall_interval(rates: Interval) -> tuple[float, float | None]:
    """Falls a second as seconds between falls. The upper end is None if nothing bounds it."""
    low, high = rates
    return 1 / max(high, sys.float_info.min), 1 / low if low > 0 and math.isfinite(1 / low) else None
