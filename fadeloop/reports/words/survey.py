"""A survey in words: its delays, and how the link drifted."""

import numpy as np

from channel_emulator.fitting.drift import drift_of
from channel_emulator.fitting.trace import Trace
from fadeloop.reports.words.durations import length_text, span_text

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
