"""What would make a loop stable, in plain words, with what the advice assumes."""

from fadeloop.reports.words.detail import Detail
from fadeloop.studies import timing
from fadeloop.studies.designs import DesignStudy
from fadeloop.studies.second_channel import SecondChannel
from runtime.model.arrays import spectral_radius
from runtime.model.link.resampled import has_memory
from runtime.scenario.lead_margin import NODE_SECONDS, ROOM, emulated_delay
from runtime.scenario.scenario import Scenario
from runtime.scenario.settings import sample_path_of


def margin_cure_lines(scenario: Scenario, cure: timing.RateCure) -> list[str]:
    """What would bring a burst margin of 1 or more below 1."""
    growth, rate = spectral_radius(scenario.problem.plant.A), cure.rate
    link = (
        f"a link whose bursts die out faster: ρ(P0) below {growth**-2:.4g}, where it is now {cure.fade:.4g}"
    )
    if scenario.problem.delay:
        return [f"The cure is {link}."]
    if rate is None:
        kept = {"lead": scenario.settings.lead, "control.max_burst": scenario.settings.control.max_burst}
        kept["emulator.delay"] = scenario.settings.emulator.delay if emulated_delay(scenario) else None
        names = " and ".join(name for name, value in kept.items() if value)
        held = f" with this {names}" if names else ""
        highest = timing.MAX_RATE_FACTOR * scenario.settings.rate_hz
        lines = [
            f"The cure is {link}.",
            Detail(f"No faster rate up to {highest:g} Hz was found to cure it{held}."),
        ]
    elif timing.can_redesign(scenario):
        lines = [f"The cure is a rate_hz of {rate:g}, the lowest that is stable, or {link}."]
    else:
        anew = "gains designed" if scenario.continuous else "A and B sampled"
        lines = [
            f"The cure is a faster rate (the margin falls below 1 at {rate:g} Hz, with {anew} anew), or {link}."
        ]
    return lines + rate_conditions(scenario, cure)


def second_channel_lines(scenario: Scenario, found: SecondChannel | None) -> list[str]:
    """Whether a second radio channel would cure the loop, and how far the two may fade together."""
    if found is None:
        return []
    has_them = scenario.settings.channel.copies == found.copies
    second = "path" if scenario.settings.radio.carrier.is_network else "radio channel"
    subject = f"A second {second} (channel.copies = {found.copies})"
    if has_them:
        subject = f"These {found.copies} copies"
    if found.shared_fading is None:
        return [f"{subject} would not cure it, even if the channels faded independently."]
    effect = "bring the burst margin below 1" if found.by_margin else "make it stable"
    if sample_path_of(scenario.settings).answers_lost_samples and not found.by_margin:
        effect = "cure the commands' link"  # that of the samples is judged by itself
    if scenario.problem.channel.states == 1:
        return [f"{subject} would {effect}, if the two lost their packets independently."]
    if has_them:
        return [f"It would take a channel.shared_fading of {found.shared_fading:g} or less to {effect}."]
    return [f"{subject} would {effect}, up to a channel.shared_fading of {found.shared_fading:g}."]


def rate_conditions(scenario: Scenario, cure: timing.RateCure) -> list[str]:
    """What the lead must be to follow advice about a rate, and what the advice assumes."""
    lines = []
    if cure.lead:
        lines = [f"At that rate, set lead = {cure.lead:g} to have commands in time."]
    elif not cure.has_room:
        lines = [
            f"At that rate no lead leaves the nodes {ROOM * 1e3:g} ms, so in real time commands may be late."
        ]
    return lines + _assumptions(scenario, cure.rate)


def _assumptions(scenario: Scenario, rate: float | None) -> list[str]:
    if not has_memory(scenario.problem.channel.transition):
        return []
    measured, lines = timing.measured_rate(scenario), list[str]()
    if not scenario.settings.channel.rate_hz:
        assumed = (
            f"This assumes that the chain was measured at {measured:g} Hz, and that its fades last as long"
        )
        lines.append(Detail(f"{assumed} at any rate; channel.rate_hz says where it was measured."))
    if rate and rate > measured:
        lines.append(f"Above {measured:g} Hz the link is an extrapolation, so survey it at the new rate.")
    return lines


def lateness_lines(study: DesignStudy) -> list[str]:
    """How many commands are late, and how to have them in time."""
    scenario, late = study.scenario, study.loop.link.probabilities.late
    delayed = " with control.delay_ticks" if scenario.problem.delay else ""
    lead, delay, lines = f"`lead`{delayed} ({scenario.allowance:.3g} s)", emulated_delay(scenario), []
    if late == 1:
        lines.append(f"Every command misses {lead} through [emulator], so the plant runs with no control.")
    elif late:
        lines.append(
            f"{100 * late:.3g}% of the commands miss {lead} through [emulator], and are judged as drops."
        )
    if study.lead_cure:
        if delay <= scenario.allowance:
            lines.append(
                f"In real time commands will be late, which this verdict leaves out: {lead} leaves the nodes "
                f"{(scenario.allowance - delay) * 1e3:.1f} ms, and they can need {NODE_SECONDS * 1e3:g} ms or more."
            )
        lines += [_lead_cure_text(scenario, study.lead_cure), *_delay_cure_lines(study.lead_cure)]
    if late and scenario.settings.emulator.reorder:
        lines.append(
            "A reordered command comes a tick later, so lower emulator.reorder or raise control.delay_ticks."
        )
    return lines


def delay_margin_text(scenario: Scenario, longest: int) -> str:
    """The advice for a loop that a shorter delay, of up to `longest` ticks, would make stable."""
    limit = f"up to control.delay_ticks = {longest}" if longest else "only with control.delay_ticks = 0"
    if scenario.own_gains is None:
        return f"The delay is the cause: the loop is stable {limit}."
    return (
        f"The delay is the cause: these gains predict nothing, and are stable {limit}. "
        "Remove control.gains to have gains designed for the delay."
    )


def _delay_cure_lines(cure: timing.LeadCure) -> list[str]:
    outcome = {None: "", True: "; the loop is then stable", False: ", though the loop is then not stable"}
    advice = f"Or set control.delay_ticks = {cure.delay_ticks}, which keeps this rate and lead"
    return [f"{advice}{outcome[cure.stable_with_delay]}."] if cure.delay_ticks else []


def _lead_cure_text(scenario: Scenario, cure: timing.LeadCure) -> str:
    if (found := cure.timing) is None:
        return "The delay fits in no lead at any rate. Lower emulator.delay or emulator.jitter."
    if found.rate_hz == scenario.settings.rate_hz:
        advice, assumed = f"Set {found.words(scenario)} to have commands in time", ""
    else:
        advice = f"No lead is long enough at this rate. Set {found.words(scenario)}"
        assumed = "".join(f" {each}" for each in _assumptions(scenario, found.rate_hz))
    if cure.stable is None:
        return f"{advice}."
    if cure.stable:
        return f"{advice}; the loop is then stable.{assumed}"
    return f"{advice}, though that alone does not make the loop stable.{assumed}"
