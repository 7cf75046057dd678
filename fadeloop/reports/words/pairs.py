"""Several pairs of radios in words: what each added, and what a survey of them can vouch for."""

from typing import TYPE_CHECKING

from fadeloop.reports.words.spans import span_text

if TYPE_CHECKING:
    from channel_emulator.fitting.pairs import PairFigures, Reach
    from runtime.recording.feed import Totals


def pair_lines(totals: "Totals") -> list[str]:
    """For each pair of a run: what it delivered, and how many ticks no other pair did."""
    return [
        f"pair {number}: {pair.delivered} delivered, {pair.saved} by it alone"
        for number, pair in enumerate(totals.pairs)
    ]


def together_lines(figures: "PairFigures") -> list[str]:
    """Each pair's own loss, and whether the pairs fail together."""
    lines = [
        f"Pair {number} lost {loss:.2%} on its own. It alone delivered {saved} packets."
        for number, (loss, saved) in enumerate(zip(figures.loss_rates, figures.saved, strict=True))
    ]
    together = f"All pairs lost the same packet {figures.lost_together} times"
    if figures.times_chance is None or figures.times_chance_interval is None:
        return [*lines, f"{together}. One pair lost nothing, so this cannot tell whether they fail together."]
    low, high = figures.times_chance_interval
    return [
        *lines,
        f"{together}, where chance alone would give {figures.by_chance:.3g}. So they fail together "
        f"{figures.times_chance:.3g} times as often as by chance (95% interval {low:.2g} to {high:.3g}).",
    ]


def reach_lines(reach: "Reach", packets: int, rate_hz: float | None) -> list[str]:
    """What so few losses can and cannot vouch for, and how long a survey would."""
    seen = "no loss of the whole link"
    if reach.bursts:
        seen = f"{reach.bursts} bursts of loss, the longest of {reach.longest_burst}"
    lines = [
        f"In {_length(packets, rate_hz)} it met {seen}. It vouches that a longer burst, or any other kind of outage, "
        f"comes less than once in {_length(reach.unseen_every, rate_hz)} (95%).",
        "It cannot vouch for anything rarer: a risk below that comes from the model alone. "
        "To vouch for under one outage a day, survey for three days.",
    ]
    if reach.needed > packets:
        least = "about" if reach.bursts else "over"
        lines.append(
            f"A survey of {least} {_length(reach.needed, rate_hz)} would have enough bursts for a reliable fit."
        )
    return lines


def _length(packets: float, rate_hz: float | None) -> str:
    return span_text(packets / rate_hz) if rate_hz else f"{packets:,.0f} packets"
