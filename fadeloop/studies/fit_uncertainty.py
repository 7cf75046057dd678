"""What the limited length of a survey means for the burst margin."""

import math
from dataclasses import replace
from typing import NamedTuple

from runtime.model.arrays import spectral_radius
from runtime.model.channel import MarkovChannel
from runtime.scenario.channel_table import build_channel
from runtime.scenario.parts import link_of
from runtime.scenario.scenario import Scenario

_ROUNDING = 1e-3  # of ρ(P0), in a printed table

Interval = tuple[float, float]


class SurveyedMargin(NamedTuple):
    """The burst margin, with the 95% interval that `channel.rho_drop_interval` gives it."""

    margin: float
    low: float
    high: float
    rate_hz: float  # of the survey
    other_chain: float | None  # the chain's ρ(P0), if outside the interval, which is then another chain's

    @property
    def lengths_to_settle(self) -> float | None:
        """How many times longer a survey must be for the interval to exclude 1. None if it already does."""
        if not self.low < 1 < self.high:
            return None
        # The interval shrinks as the root of the survey's length.
        end = self.high if self.margin < 1 else self.low
        return ((end - self.margin) / max(abs(1 - self.margin), 1e-9)) ** 2


def surveyed_margin(scenario: Scenario, *, of_samples: bool = False) -> SurveyedMargin | None:
    """The burst margin and its interval, for the commands' link or the samples'. None if no survey gave the chain."""
    settings = scenario.settings
    table = settings.sensor_channel if of_samples else settings.channel
    if table is None or table.rho_drop_interval is None or not table.has_chain:
        return None
    probabilities, channel = link_of(scenario).probabilities, scenario.problem.channel
    if of_samples and (sensor := probabilities.sensor):
        probabilities, channel = sensor.probabilities, sensor.probabilities.channel
    rate, (low, high) = table.rate_hz or settings.rate_hz, table.rho_drop_interval
    surveyed, growth = build_channel(table, rate, []), spectral_radius(scenario.problem.plant.A) ** 2
    one_frame, fade = replace(channel, delivery=probabilities.frame), _fade(surveyed)
    ends = _for_other_legs(_raised((low, high), fade, _fade(one_frame)), one_frame, channel)
    return SurveyedMargin(
        growth * _fade(channel),
        growth * ends[0],
        growth * ends[1],
        rate,
        other_chain=None if low - _ROUNDING <= fade <= high + _ROUNDING else fade,
    )


def of_one_frame(both_ways: MarkovChannel, ends: Interval) -> tuple[MarkovChannel, Interval]:
    """The one-way chain that gives this round-trip chain, with its interval on ρ(P0)."""
    one_frame = replace(both_ways, delivery=both_ways.delivery**0.5)
    return one_frame, _for_other_legs(ends, both_ways, one_frame)


def _fade(channel: MarkovChannel) -> float:
    return spectral_radius(channel.drop_matrix)


def _raised(ends: Interval, before: float, after: float) -> Interval:
    """Raise both ends to the power that takes `before` to `after`. For ρ(P0), exact for resampling an outage."""
    power = math.log(after) / math.log(before) if 0 < before < 1 and after > 0 else 1.0
    return ends[0] ** power, ends[1] ** power


def _for_other_legs(ends: Interval, old: MarkovChannel, new: MarkovChannel) -> Interval:
    """A round trip raises 1 − ρ(P0) to a power: 2 for independent loss, and 1 for an outage."""
    low, high = _raised((1 - ends[0], 1 - ends[1]), 1 - _fade(old), 1 - _fade(new))
    return 1 - low, 1 - high
