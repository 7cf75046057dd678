"""What another rate or another lead would do for a scenario."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from channel_emulator.radio.budget import radio_delays
from control_design.structure import burst_margin
from fadeloop.studies.judging import gains_for, judge_as_run
from runtime.errors import NoDesignError
from runtime.limits import MAX_LEAD_SHARE
from runtime.model.arrays import spectral_radius
from runtime.model.bursts import longest_possible_burst
from runtime.model.plant import LinearPlant
from runtime.scenario.channel_table import build_channel
from runtime.scenario.lateness import with_late_commands
from runtime.scenario.lead_room import Delays, emulated_delay, lead_with_room, leaves_room, three_figures
from runtime.scenario.scenario import Scenario

MAX_RATE_FACTOR = 30  # the search gives up here, as a rate so much higher is no practical cure
_RATE_STEP = 1.25  # late commands can close the window of stable rates again, so the search must not leap


def measured_rate(scenario: Scenario) -> float:
    """The rate at which the chain was measured. Where that is not given, it is taken to be the loop's."""
    return scenario.settings.channel.rate_hz or scenario.settings.rate_hz


def retimed(scenario: Scenario, rate: float, lead: float | None) -> Scenario:
    """The scenario at another rate and lead, on a link that fades in time. Discrete A and B stay as they are."""
    settings, problem = scenario.settings, scenario.problem
    link = settings.channel.model_copy(update={"rate_hz": measured_rate(scenario)})
    channel = build_channel(link, rate, [])
    problem = replace(
        problem, channel=channel, max_burst=settings.control.max_burst or longest_possible_burst(channel)
    )
    if scenario.continuous:
        problem = replace(
            problem, plant=LinearPlant(*scenario.continuous.held(1 / rate), problem.plant.noise)
        )
    settings = settings.model_copy(update={"rate_hz": rate, "lead": lead, "channel": link})
    return replace(scenario, settings=settings, problem=problem)


def is_stable(scenario: Scenario) -> bool:
    """Whether the scenario has a stable design. The LMI and a horizon are stood in for by quicker equals."""
    control, problem = scenario.settings.control, scenario.problem
    if not burst_margin(problem.plant, with_late_commands(scenario).channel) < 1:
        return False
    control = control.model_copy(update={"method": control.method.replace("lmi", "burst"), "horizon": None})
    quick = replace(scenario, settings=scenario.settings.model_copy(update={"control": control}))
    try:
        return judge_as_run(quick, problem, gains_for(quick, problem).schedule, moments=False).stable
    except NoDesignError:
        return False


def can_redesign(scenario: Scenario) -> bool:
    """Whether the plant and the gains follow a change of rate."""
    return scenario.continuous is not None and scenario.own_gains is None


def lowest_stable_rate(scenario: Scenario) -> float | None:
    """The least higher rate at which the design is stable, and the lead still has room for an emulated delay.

    None if there is none, or no design follows.
    """
    return _if_room(scenario, _lowest_rate(scenario, is_stable)) if can_redesign(scenario) else None


def lowest_rate_within_margin(scenario: Scenario) -> float | None:
    """The same for a burst margin below 1, which needs only ρ(A)."""
    return _if_room(scenario, _lowest_rate(scenario, partial(_is_within_margin, scenario)))


def lowest_rate_at_another_lead(scenario: Scenario) -> float | None:
    """The rate that either search would find if the lead followed the emulator's delay."""
    if not emulated_delay(scenario):
        return None
    holds = is_stable if can_redesign(scenario) else partial(_is_within_margin, scenario)
    troubles = scenario.settings.emulator.model_copy(update={"delay": 0.0, "jitter": 0.0})
    prompt = replace(
        scenario, settings=scenario.settings.model_copy(update={"emulator": troubles, "lead": None})
    )
    rate = None if holds(prompt) else _lowest_rate(prompt, holds)
    return rate if rate and lead_with_room(scenario, rate, link_delays(scenario)) else None


def link_delays(scenario: Scenario) -> Delays:
    """Of the radios or the emulator, whichever carries the commands."""
    return radio_delays(scenario) if scenario.settings.radio.family else Delays(emulated_delay(scenario))


def _is_within_margin(scenario: Scenario, faster: Scenario) -> bool:
    growth = spectral_radius(scenario.problem.plant.A)
    fade = spectral_radius(with_late_commands(faster).channel.drop_matrix)
    return bool(fade * growth ** (2 * faster.period / scenario.period) < 1)


def _if_room(scenario: Scenario, rate: float | None) -> float | None:
    """A yet higher rate would have no more room, so the search need not go on."""
    if rate is None or not (delay := emulated_delay(scenario)):
        return rate
    return rate if leaves_room(scenario, rate, scenario.settings.lead, Delays(delay)) else None


def _lowest_rate(scenario: Scenario, holds: Callable[[Scenario], bool]) -> float | None:
    """To three figures."""
    start, lead = scenario.settings.rate_hz, scenario.settings.lead
    highest = min(MAX_RATE_FACTOR * start, MAX_LEAD_SHARE / lead if lead else math.inf)
    highest, below = three_figures(highest, math.floor), start
    while True:
        above = min(three_figures(below * _RATE_STEP, math.ceil), highest)
        if above <= below:
            return None
        if holds(retimed(scenario, above, lead)):
            break
        below = above
    while below < (middle := three_figures((below + above) / 2, round)) < above:
        below, above = (below, middle) if holds(retimed(scenario, middle, lead)) else (middle, above)
    return above
