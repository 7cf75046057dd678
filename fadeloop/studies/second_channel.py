"""Whether sending every message on two radio channels would make a loop stable."""

import bisect
from functools import partial
from typing import NamedTuple

from control_design.structure import burst_margin
from fadeloop.studies.timing import is_stable
from runtime.errors import InputError
from runtime.scenario.build import changed
from runtime.scenario.parts import link_of
from runtime.scenario.radio_table import pairs_of
from runtime.scenario.scenario import Scenario

_STEPS = 100  # of shared fading
_MOST_MOMENTS = 3000  # the search takes seven designs, so past this it goes by the burst margin alone


class SecondChannel(NamedTuple):
    """Whether copies on several radio channels would make a loop stable: two, or the scenario's own number if more."""

    copies: int
    shared_fading: float | None  # the most at which they cure it; None if not even at 0
    by_margin: bool  # whether only the burst margin was judged, which stability needs below 1


def second_channel(scenario: Scenario) -> SecondChannel | None:
    """Judge the loop with copies. None if it cannot have them, as when its chain is already that of several pairs."""
    table = scenario.settings.channel
    if len(pairs_of(scenario.settings)) > (table.copies or 1):
        return None
    copies = max(table.copies or 1, 2)
    unset = dict.fromkeys(("channel.hops", "radio.controller_port", "radio.actuator_port", "radio.channel"))
    unset["sensor_channel"] = None  # that link is judged by itself
    try:
        doubled = changed(scenario, {**unset, "channel.copies": copies, "channel.shared_fading": 0.0})
    except InputError:
        return None
    problem = doubled.problem
    by_margin = (
        problem.channel.states * (problem.plant.states + problem.held_size) ** 2 * (1 + problem.delay) ** 2
        > _MOST_MOMENTS
    )

    def fails(step: int, beliefs: bool = True) -> bool:
        tried = changed(doubled, {"channel.shared_fading": step / _STEPS})
        if by_margin:
            return burst_margin(problem.plant, link_of(tried).probabilities.channel) >= 1
        return not is_stable(tried, beliefs=beliefs)

    first = bisect.bisect_left(range(_STEPS + 1), True, key=partial(fails, beliefs=False))
    if first and not link_of(doubled).probabilities.tells_theta and fails(first - 1):
        first = bisect.bisect_left(range(first - 1), True, key=fails)
    return SecondChannel(copies, (first - 1) / _STEPS if first else None, by_margin)
