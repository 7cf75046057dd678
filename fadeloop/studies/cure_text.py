"""What would make a loop stable, in plain words, with what the advice assumes."""

from fadeloop.studies import timing
from runtime.model.arrays import spectral_radius
from runtime.model.fading import has_memory
from runtime.scenario.lateness import late_share, with_late_commands
from runtime.scenario.lead_room import (
    NODE_SECONDS,
    ROOM,
    emulated_delay,
    is_tight,
    lead_with_room,
    leaves_room,
    timing_with_room,
)
from runtime.scenario.scenario import Scenario


def margin_cure(scenario: Scenario, stable_rate: float | None) -> str:
    """What would bring a burst margin of 1 or more below 1."""
    growth = spectral_radius(scenario.problem.plant.A)
    fade = spectral_radius(with_late_commands(scenario).channel.drop_matrix)
    link = f"a link whose bursts die out faster: ρ(P0) below {growth**-2:.4g}, where it is now {fade:.4g}"
    rate = stable_rate if timing.can_redesign(scenario) else timing.lowest_rate_within_margin(scenario)
    rate = rate or timing.lowest_rate_at_another_lead(scenario)
    if rate is None:
        kept = {"lead": scenario.settings.lead, "control.max_burst": scenario.settings.control.max_burst}
        kept["emulator.delay"] = scenario.settings.emulator.delay if emulated_delay(scenario) else None
        names = " and ".join(name for name, value in kept.items() if value)
        held = f" with this {names}" if names else ""
        highest = timing.MAX_RATE_FACTOR * scenario.settings.rate_hz
        cure = f"The cure is {link}. No faster rate up to {highest:g} Hz was found to cure it{held}."
    elif timing.can_redesign(scenario):
        cure = f"The cure is a rate_hz of {rate:g}, the lowest that is stable, or {link}."
    else:
        anew = "gains designed" if scenario.continuous else "A and B sampled"
        cure = f"The cure is a faster rate (the margin falls below 1 at {rate:g} Hz, with {anew} anew), or {link}."
    return cure + lead_at_rate(scenario, rate) + rate_assumption(scenario, rate)


def lead_at_rate(scenario: Scenario, rate: float | None) -> str:
    """What the lead must be, to follow advice about a rate; empty if it can stay."""
    delays = timing.link_delays(scenario)
    if rate is None or leaves_room(scenario, rate, scenario.settings.lead, delays):
        return ""
    if (lead := lead_with_room(scenario, rate, delays)) is None:
        return (
            f" At that rate no lead leaves the nodes {ROOM * 1e3:g} ms, so in real time commands may be late."
        )
    return f" At that rate, set lead = {lead:g} to have commands in time."


def rate_assumption(scenario: Scenario, rate: float | None) -> str:
    """What advice about a rate takes for granted of the link, to follow that advice; empty if nothing."""
    if not has_memory(scenario.problem.channel.transition):
        return ""
    measured, words = timing.measured_rate(scenario), ""
    if not scenario.settings.channel.rate_hz:
        words = (
            f" This assumes that the chain was measured at {measured:g} Hz, and that its fades last as long "
            "at any rate; channel.rate_hz says where it was measured."
        )
    if rate and rate > measured:
        words += f" Above {measured:g} Hz the link is an extrapolation, so survey it at the new rate."
    return words


def lateness_lines(scenario: Scenario) -> list[str]:
    """How many commands are late, and how to have them in time."""
    if scenario.settings.radio.family:
        return []  # their budget is checked, with its own cure, before a run
    late, delay = late_share(scenario), emulated_delay(scenario)
    lead, lines = f"`lead` ({scenario.lead:.3g} s)", []
    if late == 1:
        lines.append(f"Every command misses {lead} through [emulator], so the plant runs with no control.")
    elif late:
        lines.append(
            f"{100 * late:.3g}% of the commands miss {lead} through [emulator], and are judged as drops."
        )
    if is_tight(scenario, delay):
        if delay <= scenario.lead:
            lines.append(
                f"In real time commands will be late, which this verdict leaves out: {lead} leaves the nodes "
                f"{(scenario.lead - delay) * 1e3:.1f} ms, and they can need {NODE_SECONDS * 1e3:g} ms or more."
            )
        lines.append(_lead_cure(scenario))
    if scenario.settings.emulator.reorder:
        lines.append("A reordered command is late at any lead; only a lower emulator.reorder helps there.")
    return lines


def _lead_cure(scenario: Scenario) -> str:
    found = timing_with_room(scenario, timing.link_delays(scenario))
    if found is None:
        return "The delay fits in no lead at any rate. Lower emulator.delay or emulator.jitter."
    if found.rate_hz == scenario.settings.rate_hz:
        advice, assumed = f"Set {found.words(scenario)} to have commands in time", ""
    else:
        advice = f"No lead is long enough at this rate. Set {found.words(scenario)}"
        assumed = rate_assumption(scenario, found.rate_hz)
        if not timing.can_redesign(scenario):
            return f"{advice}."
    if timing.is_stable(timing.retimed(scenario, *found)):
        return f"{advice}; the loop is then stable.{assumed}"
    return f"{advice}, though that alone does not make the loop stable.{assumed}"
