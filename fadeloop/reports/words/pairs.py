"""Several pairs of radios in words: what each added, and what a survey of them can vouch for."""

from typing import TYPE_CHECKING

from fadeloop.reports.words.durations import length_text
from runtime.wording import counted

if TYPE_CHECKING:
    from channel_emulator.fitting.pairs import PairFigures, TraceCoverage
    from runtime.recording.feed import Totals


def pair_lines(totals: "Totals") -> list[str]:
    """For each pair of a run: what it delivered, and how many ticks no other pair did."""
    return [
        f"pair {number}: {pair.delivered} delivered, {pair.saved} by it alone"
        for number, pair in enumerate(totals.pairs)
    ]


def together_lines(figures: "PairFigures", *, round_trip: bool) -> list[str]:
    """Each pair's own loss, and whether the pairs fail together."""
    lines = [
        f"Pair {number} lost {loss:.2%} on its own. It alone delivered {counted(saved, 'packet')}."
        for number, (loss, saved) in enumerate(zip(figures.loss_rates, figures.saved, strict=True))
    ]
    if round_trip:
        lines.append("A lost sample counts against every pair here, so a survey judges the pairs better.")
    if figures.left_out:
        lines.append(
            f"For {figures.left_out} packets one pair was silent, as if it was unplugged. Check it, and survey again. "
            "The next figures leave those packets out."
        )
    together = f"{counted(figures.lost_together, 'packet')} got through on no pair"
    if figures.times_chance is None or figures.times_chance_interval is None:
        return [*lines, f"{together}. There are too few losses to tell whether the pairs fail together."]
    low, high = figures.times_chance_interval
    return [
        *lines,
        f"{together}, where chance alone would give {figures.by_chance:.3g}. So the pairs fail together "
        f"{figures.times_chance:.2f} times as often as by chance (95% interval {low:.2f} to {high:.2f}).",
    ]


def coverage_lines(reach: "TraceCoverage", packets: int, rate_hz: float | None) -> list[str]:
    """What so few losses can and cannot vouch for, and how long a survey would."""
    seen, unseen = "no loss of the whole link", "an outage"
    if reach.bursts:
        seen = f"{counted(reach.bursts, 'burst')} of loss, the longest of {counted(reach.longest_burst, 'packet')}"
        unseen = "a longer one"
    lines = [
        f"The record covers {length_text(packets, rate_hz)}, and has {seen}. With 95% confidence, {unseen} "
        f"comes less than once in {length_text(reach.unseen_every, rate_hz)}.",
        "The record cannot vouch for anything rarer, so a lower risk comes from the model alone. "
        "To vouch for under one outage a day, survey for three days.",
    ]
    if reach.needed > packets:
        least = "about" if reach.bursts else "over"
        lines.append(
            f"A survey of {least} {length_text(reach.needed, rate_hz)} would have enough bursts for a reliable fit."
        )
    return lines
