"""What the limited length of a survey means for the burst margin."""

import math
from typing import NamedTuple

from runtime.model.arrays import spectral_radius
from runtime.model.channel import MarkovChannel
from runtime.scenario.channel_table import build_channel
from runtime.scenario.scenario import Scenario

_ROUNDING = 1e-3  # of ρ(P0), in a printed table


class SurveyedMargin(NamedTuple):
    """The burst margin, with the 95% interval that `channel.rho_drop_interval` gives it."""

    margin: float
    low: float
    high: float
    rate_hz: float  # of the survey
    other_chain: float | None  # the chain's ρ(P0), if the interval does not hold it and so is another's

    @property
    def lengths_to_settle(self) -> float | None:
        """How many times as long a survey must be for the interval to leave 1 out. None if it does so now."""
        if not self.low < 1 < self.high:
            return None
        # The interval shrinks as the root of the survey's length.
        end = self.high if self.margin < 1 else self.low
        return ((end - self.margin) / max(abs(1 - self.margin), 1e-9)) ** 2


def surveyed_margin(scenario: Scenario) -> SurveyedMargin | None:
    """None if the chain is not a survey's."""
    table, problem = scenario.settings.channel, scenario.problem
    if table.rho_drop_interval is None:
        return None
    rate, (low, high) = table.rate_hz or scenario.settings.rate_hz, table.rho_drop_interval
    surveyed, growth = build_channel(table, rate, []), spectral_radius(problem.plant.A) ** 2
    fade, ends = spectral_radius(surveyed.drop_matrix), carried_over((low, high), surveyed, problem.channel)
    return SurveyedMargin(
        growth * spectral_radius(problem.channel.drop_matrix),
        growth * ends[0],
        growth * ends[1],
        rate,
        other_chain=None if low - _ROUNDING <= fade <= high + _ROUNDING else fade,
    )


def carried_over(ends: tuple[float, float], old: MarkovChannel, new: MarkovChannel) -> tuple[float, float]:
    """An interval on one chain's ρ(P0), for a chain made from it. The ends are raised to the same power.

    That is exact for resampling an outage, and for independent loss.
    """
    before, after = spectral_radius(old.drop_matrix), spectral_radius(new.drop_matrix)
    power = math.log(after) / math.log(before) if 0 < before < 1 and after > 0 else 1.0
    return ends[0] ** power, ends[1] ** power
