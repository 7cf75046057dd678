"""How much room a lead needs beyond a known delay. All advice of a lead, a rate or a delay comes from here."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from runtime.limits import MAX_DELAY_TICKS, MAX_LEAD_SHARE, MIN_LEAD_SHARE, MIN_RATE_HZ
from runtime.scenario.scenario import Scenario, timing_of
from runtime.scenario.settings import ChainSettings

NODE_SECONDS = 0.002  # for the hops and the controller's answer; with less, commands are late
ROOM = 0.005  # seconds that advice leaves the nodes, as a busy computer wakes them a few milliseconds late
_ROUNDED = 1.0001  # a deadline is written with few figures
_RATE_STEP = 0.99  # so that the rate is lowered little more than it must be
_TINY = 1e-9  # keeps rounding from deciding between equal numbers


class Delays(NamedTuple):
    """What is known to take time in each tick, besides the nodes themselves. In seconds."""

    before: float  # from the sample to the command, so within the lead and any delay
    after: float = 0.0  # from the deadline until the next sample can be taken
    busy: float = 0.0  # in which the link can take no other frame; it limits the rate once commands overlap


class RateAndLead(NamedTuple):
    """Advised values of `rate_hz` and `lead`, rounded so that they are the same when printed and read back."""

    rate_hz: float
    lead: float

    def words(self, scenario: Scenario) -> str:
        """The advice as a phrase: the keys to set in this scenario."""
        if self.rate_hz == scenario.settings.rate_hz:
            return f"lead = {self.lead:g}"
        keys = f"rate_hz = {self.rate_hz:g} and lead = {self.lead:g}"
        if scenario.continuous is None:
            return f"{keys}, with A and B for that rate"
        return keys if scenario.own_gains is None else f"{keys}, with gains for that rate"


def emulated_delay(scenario: Scenario) -> float:
    """The longest that the emulator holds a command that it does not reorder. Radios take its place."""
    impairments = scenario.settings.emulator
    legs = 0 if scenario.settings.radio.carrier.is_real else timing_of(scenario).legs
    return legs * (impairments.delay + impairments.jitter)


def network_time(scenario: Scenario) -> float:
    """The seconds from a sample to its command that the nodes leave to the link."""
    return scenario.allowance - NODE_SECONDS


def packets_per_trip(scenario: Scenario, *, both_ways: bool) -> int:
    """How many packets of a survey stand for the way from a sample to its command."""
    return 1 if both_ways else timing_of(scenario).legs


def packet_deadline(scenario: Scenario, *, both_ways: bool) -> float:
    """The seconds that a packet of a survey may take. One that went one way gets half of a round trip's time."""
    return (scenario.allowance - emulated_delay(scenario)) / packets_per_trip(scenario, both_ways=both_ways)


def table_with_longer_deadline(scenario: Scenario) -> ChainSettings | None:
    """The fitted link, if any, that counted packets as arrived which would be too late for this loop."""
    for table in (scenario.settings.channel, scenario.settings.sensor_channel):
        if (
            table
            and table.deadline
            and table.deadline > _ROUNDED * packet_deadline(scenario, both_ways=bool(table.both_ways))
        ):
            return table
    return None


def is_tight(scenario: Scenario, delay: float) -> bool:
    """Whether the lead leaves the nodes less than they need in real time."""
    return scenario.allowance - delay < NODE_SECONDS - _TINY


def leaves_room(scenario: Scenario, rate: float, lead: float | None, delays: Delays) -> bool:
    """Whether a scenario may have this rate and lead, and the lead as it is run leaves `ROOM` beyond the delays."""
    timed = _timed(scenario, rate, lead)
    period = timed.period
    if lead is not None and not MIN_LEAD_SHARE * period <= lead <= MAX_LEAD_SHARE * period:
        return False
    # A sample that has to wait for the end of the last tick loses that much of its lead.
    usable = min(timed.lead, period - delays.after - NODE_SECONDS)
    if (ticks := scenario.problem.delay) and delays.busy > period:
        return False
    return usable + ticks * period - delays.before >= ROOM - _TINY


def lead_with_room(scenario: Scenario, rate: float, delays: Delays) -> float | None:
    """The shortest lead of three figures that leaves room at this rate; None if there is none."""
    lead = max(
        max(delays.before - scenario.problem.delay / rate, 0) + ROOM - _TINY, MIN_LEAD_SHARE / rate + _TINY
    )
    if scenario.rig:  # its lead goes to the nearest local step, which may be down
        step = _timed(scenario, rate, None).step
        lead = math.ceil(lead / step) * step - _TINY
    lead = three_figures(lead, math.ceil)
    return lead if leaves_room(scenario, rate, lead, delays) else None


def timing_with_room(scenario: Scenario, delays: Delays) -> RateAndLead | None:
    """A lead that leaves room, at a lower rate only if need be; None if no allowed rate is low enough."""
    rate = scenario.settings.rate_hz
    highest = (1 + scenario.problem.delay) / (delays.before + ROOM + delays.after + NODE_SECONDS)
    while (lead := lead_with_room(scenario, rate, delays)) is None:
        rate = three_figures(min(_RATE_STEP * rate, highest), math.floor)
        if rate < MIN_RATE_HZ:
            return None
    return RateAndLead(rate, lead)


def delay_with_room(scenario: Scenario, delays_of: Callable[[Scenario], Delays]) -> int | None:
    """The least longer `control.delay_ticks` that leaves room at this rate and lead; None if none does."""
    for ticks in range(scenario.problem.delay + 1, MAX_DELAY_TICKS + 1):
        delayed = with_delay(scenario, ticks)
        if leaves_room(delayed, scenario.settings.rate_hz, scenario.settings.lead, delays_of(delayed)):
            return ticks
    return None


def with_delay(scenario: Scenario, ticks: int) -> Scenario:
    """The scenario with another `control.delay_ticks`. Any gains of its own stay as they are."""
    control = scenario.settings.control.model_copy(update={"delay_ticks": ticks})
    settings = scenario.settings.model_copy(update={"control": control})
    return replace(scenario, settings=settings, problem=replace(scenario.problem, delay=ticks))


def three_figures(value: float, whole: Callable[[float], int]) -> float:
    """The value to three significant figures. `whole` gives the direction, such as `math.ceil`."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{whole(value / unit) * unit:.6g}")


def _timed(scenario: Scenario, rate: float, lead: float | None) -> Scenario:
    """The scenario at another rate and lead, good only for its times: plant and link are those of the old rate."""
    return replace(scenario, settings=scenario.settings.model_copy(update={"rate_hz": rate, "lead": lead}))
