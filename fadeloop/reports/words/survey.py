"""A survey in words: its delays, and how the link drifted."""

import numpy as np

from channel_emulator.fitting.drift import drift_of
from channel_emulator.fitting.periodic import periodic_outages
from channel_emulator.fitting.trace import Trace
from fadeloop.reports.words.durations import length_text, span_text

TRIP_NAMES = {"commands": "both ways", "replies": "way out"}  # of the tallies of a survey of round trips
_DEAD_END = 5.0  # seconds
_DAY = 86_400  # seconds


def reading_notes(trace: Trace) -> list[str]:
    """How a log was read, and what was assumed."""
    return list(dict.fromkeys([trace.taken, *trace.notes]))


def delays_text(trace: Trace) -> str | None:
    """A phrase on the delays of the packets that arrived; None if the trace has none."""
    if (first := trace.first_delays()) is None or not (known := first[np.isfinite(first)]).size:
        return None
    median, slow, slowest = map(span_text, np.percentile(known, [50, 99, 100]))
    return f"half of the packets came within {median}, 99% within {slow}, and the slowest took {slowest}"


def lateness_sentence(raw: Trace, timed: Trace) -> str:
    """A sentence on what the deadline of `timed` made of the packets that arrived in `raw`."""
    late, first = raw.delivered & ~timed.delivered, raw.first_delays()
    untimed = 0 if first is None else int(np.isinf(first[late]).sum())
    return (
        f"{late.mean():.2%} of the packets missed the deadline of {span_text(timed.deadline)}, and count as lost"
        + (f"; {untimed} of them only because they have no delay" if untimed else "")
        + (f". Of those that arrived, {delays}." if (delays := delays_text(raw)) else ".")
    )


def survey_findings(trace: Trace, deadline: float) -> tuple[str | None, list[str]]:
    """For a survey that has just ended: a sentence on its delays if it has any, and its warnings."""
    warnings, last = periodic_warnings(trace), int(np.argmax(trace.delivered[::-1]))
    if last > _DEAD_END * (trace.rate_hz or np.inf):
        warnings.append(
            f"the survey ends in an outage of {length_text(last, trace.rate_hz)}. If the other side's survey was "
            "killed, the link is not to blame: delete those rows."
        )
    if not (delays := delays_text(trace)):
        return None, warnings
    late = np.count_nonzero(trace.delivered & ~trace.within(deadline).delivered)
    return (
        f"There and back, {delays}. {late} came late for this scenario's deadline of {span_text(deadline)}.",
        warnings,
    )


def periodic_warnings(trace: Trace) -> list[str]:
    """A warning if outages come at a steady period."""
    if not (found := periodic_outages(trace)):
        return []
    return [
        f"{found.outages} outages of about {span_text(found.length)} came at a steady period of "
        f"{span_text(found.period)}, which no chain models. On Wi-Fi the usual cause is a scan for other networks. "
        "In NetworkManager, fixing the connection's BSSID stops those."
    ]


def drift_sentences(trace: Trace) -> list[str]:
    """How the link changed within the survey, and the advice to cover a day."""
    stretches = drift_of(trace)
    losses, bursts = [each.loss_rate for each in stretches], [each.longest_burst for each in stretches]
    least, most = (length_text(pick(bursts), trace.rate_hz) for pick in (min, max))
    lines = (
        [
            f"Drift: across {len(stretches)} stretches of {length_text(stretches[0].packets, trace.rate_hz)}, the loss "
            f"ranged from {min(losses):.2%} to {max(losses):.2%}, and the longest outage from {least} to {most}."
        ]
        if any(losses)
        else []
    )
    lines += periodic_warnings(trace)
    if len(trace) < _DAY * (trace.rate_hz or np.inf):
        lines.append("Links change with the hour, so survey across a day: in one log, or in many short ones.")
    return lines


def drift_rows(trace: Trace) -> list[list[object]]:
    """The survey stretch by stretch, as a table."""
    stretches = drift_of(trace)
    ends = np.cumsum([each.packets for each in stretches])
    return [
        ["until", *(length_text(end, trace.rate_hz) for end in ends)],
        ["lost", *(f"{each.loss_rate:.2%}" for each in stretches)],
        ["longest outage", *(length_text(each.longest_burst, trace.rate_hz) for each in stretches)],
    ]
