"""A study's results in words and rows, for the terminal and for a report."""

from collections.abc import Iterable, Sequence
from typing import Any

from fadeloop.reports.words.spans import span_text
from fadeloop.studies.quote_check import QuoteCheck

_WORTH_NAMING = 0.01  # share of the falls
_LITTLE_EVIDENCE = 3  # times the quote, that the runs cannot rule out


def risk_sentence(study: dict[str, Any], period: float) -> str:
    """The risk of a fall in a study's JSON form. Studies of the first release have no causes."""
    within, (low, high) = f"within {span_text(study['ticks'] * period)}", study["fall_interval"]
    if study["fall_method"] is None:
        return "No fall is defined, as the scenario has no safety.state_limits."
    if study["fall_method"] == "upper bound":
        return f"No fall was seen, so the probability of one {within} is below {high:.2g} (95% confidence)."
    mean_time, chance = study["mean_time_to_fall"], study["fall_probability"]
    rate = (
        "mostly at the start of a run"
        if mean_time is None
        else f"which is one in {span_text(mean_time)} on average"
    )
    if from_drops := study.get("drop_fall_interval"):
        text = (
            f"The probability of a fall caused by drops {within} is {chance:.3g} (95% interval {from_drops[0]:.3g} to "
            f"{from_drops[1]:.3g}; {study['fall_method']}), {rate}. Falls of other causes were only counted, so the "
            f"whole risk may be up to {high:.2g}."
        )
    else:
        text = (
            f"The probability of a fall {within} is {chance:.3g} (95% interval {low:.3g} to {high:.3g}; "
            f"{study['fall_method']}), {rate}."
        )
    silent = (study.get("fall_causes") or {}).get("silent_link", 0) / chance
    if silent >= _WORTH_NAMING:
        text += f" In {silent:.0%} of them the silent-link limit trips first (safety.max_silence)."
    return text


def quote_sentence(check: QuoteCheck) -> str:
    """Whether the falls seen agree with the quote."""
    if check.quoted_interval is None:
        return f"The falls seen are not compared with a quote: {check.obstacle}."
    highest = check.quoted_interval[1]
    quote = f"below {highest:.2g}" if check.quoted is None else f"{check.quoted:.2g}"
    figures = (
        f"the probability of a fall within {span_text(check.duration)} is {quote} by `simulate`, "
        f"and {interval_text(check.seen)} by what was seen."
    )
    if check.verdict == "too hopeful":
        return (
            f"There were more falls than quoted: {figures} Do not trust the quote. It knows of no touch or stall; "
            "if there was none, measure the plant and the link again."
        )
    if check.verdict == "too gloomy":
        return f"There were fewer falls than quoted: {figures}"
    if check.seen[1] > _LITTLE_EVIDENCE * highest:
        return f"There is too little evidence to confirm the quote, though the falls seen agree with it: {figures}"
    return f"The falls seen agree with the quote: {figures}"


def interval_text(interval: Sequence[float | None] | None) -> str | None:
    """Such as "0.0012 to 0.0034"."""
    return f"{interval[0]:.2g} to {interval[1]:.2g}" if interval and interval[0] is not None else None


def result_rows(designs: Sequence[dict[str, Any]]) -> list[list[object]]:
    """A table with one column for each design, from their studies' JSON forms."""

    def row(name: str, values: Iterable[object]) -> list[object]:
        return [name, *(f"{value:.4g}" if isinstance(value, float) else value for value in values)]

    def bound(study: dict[str, Any]) -> str:
        return "below " if study["fall_method"] == "upper bound" else ""

    rows = [
        row("", (each["label"] for each in designs)),
        row("median cost per tick", (each["median_cost"] for each in designs)),
        *(
            row(f"mean of the cheapest {share}%", (each["trimmed_costs"][share] for each in designs))
            for share in designs[0]["trimmed_costs"]
        ),
        row("mean", (each["mean_cost"] for each in designs)),
        row("expectation, linear model without limits", (each["expected_cost"] for each in designs)),
        row("falls seen", (each["falls"] for each in designs)),
        row(
            "probability of a fall",
            (each["fall_method"] and f"{bound(each)}{each['fall_probability']:.2g}" for each in designs),
        ),
        row("  95% interval, of every cause", (interval_text(each["fall_interval"]) for each in designs)),
        row(
            "  95% interval, caused by drops",
            (interval_text(each.get("drop_fall_interval")) for each in designs),
        ),
        row(
            "  by the silent-link limit",
            ((each.get("fall_causes") or {}).get("silent_link") for each in designs),
        ),
        row(
            "mean time to a fall",
            (bound(each).replace("below", "over") + span_text(each["mean_time_to_fall"]) for each in designs),
        ),
        row("longest burst that 95% survive", (each["burst_survived"] for each in designs)),
        row("longest burst seen", (len(each["bursts"]["length"]) for each in designs)),
    ]
    if len(designs) > 1:
        rows.append(
            row("runs cheaper than the first design's", (f"{each['cheaper_share']:.1%}" for each in designs))
        )
    return [each for each in rows if any(cell is not None for cell in each[1:])]
