"""Figures and outcomes in words, for a terminal or a page."""

from fadeloop.reports.words.cells import printable
from fadeloop.reports.words.pairs import pair_lines
from runtime.recording.feed import Outcome
from runtime.scenario.parts import loop_of
from runtime.scenario.scenario import Scenario
from runtime.scenario.settings import is_round_trip
from runtime.wording import counted

_FALLS_NAMED = 5  # the latest; the report lists more
_WORTH_NAMING = 0.01  # of the cost, or of the ticks


def duration_text(seconds: float | None) -> str:
    """A short time, in ms or µs."""
    if seconds is None:
        return "-"
    return f"{seconds * 1e3:.2f} ms" if seconds >= 1e-4 else f"{seconds * 1e6:.0f} µs"


def length_text(outcome: Outcome, scenario: Scenario) -> str:
    """How long a run was, on the clock of its plots."""
    balanced, ticks = outcome.ticks * scenario.period, counted(outcome.ticks, "tick")
    if outcome.end is None or outcome.end < balanced + scenario.period / 2:
        return f"{ticks} ({balanced:.1f} s)"
    between = "of swinging up again" if scenario.rig and outcome.falls else "more in a stall"
    return f"{ticks} ({outcome.end:.1f} s, with {outcome.end - balanced:.1f} s {between})"


def fall_lines(outcome: Outcome) -> list[str]:
    """The time and the likeliest cause of each of the latest falls."""
    named = outcome.explained_falls[-_FALLS_NAMED:]
    lines = [f"Fell at {fall.time:.2f} s. {fall.text}" for fall in named]
    if named and outcome.falls > len(named):
        lines.insert(0, f"The last {len(named)} of {outcome.falls} falls follow. The report lists more.")
    return lines


def summary_text(outcome: Outcome, scenario: Scenario, *, real: bool) -> str:
    """The few lines that end a run of a `real` or a simulated plant."""
    how = {"duration": "Ran", "horizon": "Reached the horizon after", "stopped": "Stopped after"}
    lines = [f"{how.get(outcome.ended, 'Ended after')} {length_text(outcome, scenario)}."]
    if outcome.mean_cost is not None:
        about = ", about the reference" if scenario.target.signal else ""
        forced = f" and {outcome.forced} forced" if outcome.forced else ""
        lines += [
            f"  link       {outcome.delivered} delivered, {outcome.dropped} dropped "
            f"({outcome.loss_rate:.1%}), of which {outcome.late} late{forced}; "
            f"longest burst {outcome.longest_burst}",
            *(f"             {line}" for line in (*_unsent_lines(outcome, scenario), *pair_lines(outcome))),
            f"  cost       {outcome.mean_cost:.4g} per tick{about}; falls: {outcome.falls}",
            *_unseen_lines(scenario, outcome.mean_cost, real),
        ]
    if outcome.lateness_p99:
        lines += [
            f"  {name:<10} median {duration_text(median)}, 99th percentile {duration_text(p99)}{of}"
            for name, median, p99, of in (
                (
                    "latency",
                    outcome.latency_median,
                    outcome.latency_p99,
                    ", without the late" if outcome.late else "",
                ),
                ("lateness", outcome.lateness_median, outcome.lateness_p99, ""),
            )
        ]
    if outcome.out:
        lines.append(f"  recording  {outcome.out} (seed {outcome.seed})")
    lines += fall_lines(outcome)
    if outcome.fault:
        lines.append(f"fault: {outcome.fault}")
    return printable("\n".join(lines))


def _unsent_lines(outcome: Outcome, scenario: Scenario) -> list[str]:
    whys = {
        "the law returned None": scenario.settings.control.law,
        "none was due yet": scenario.problem.delay,
    }
    why, lines = " or ".join(text for text, holds in whys.items() if holds), []
    if outcome.unsent:
        lines.append(
            f"nothing was sent for {outcome.unsent} ticks ({outcome.unsent / outcome.ticks:.1%}), as {why}"
        )
    return (
        lines
        + _network_advice(outcome, scenario)
        + loss_caveats(outcome, scenario)
        + lost_sample_lines(outcome)
    )


def _network_advice(outcome: Outcome, scenario: Scenario) -> list[str]:
    """On a network, late and lost commands have different cures."""
    if not scenario.settings.radio.carrier.is_network:
        return []
    late, lost = outcome.late - outcome.skipped, outcome.channel_drops
    cures = (
        (late, "came late: turn Wi-Fi power saving off, or raise lead or control.delay_ticks"),
        (lost, "never came, which no longer deadline cures: improve the link, or add a second path"),
    )
    return [f"{count} {cure}" for count, cure in cures if count > _WORTH_NAMING * outcome.ticks]


def loss_caveats(outcome: Outcome, scenario: Scenario) -> list[str]:
    """Caveats for a run in which a law's silence makes the count of drops overstate the link's losses."""
    if not (outcome.unsent > scenario.problem.delay and outcome.dropped and scenario.settings.control.law):
        return []
    lines = []
    if is_round_trip(scenario.settings):
        lines.append(
            "a lost sample is a drop even where the law was silent, so the link loses less than that"
        )
    if scenario.settings.radio.carrier.is_real:
        lines.append("the last few drops may be silences of the law that the link had not yet reported")
    return lines


def lost_sample_lines(outcome: Outcome) -> list[str]:
    """A line on the samples that were lost; no line if every sample arrived."""
    if not (lost := outcome.lost_samples):
        return []
    return [
        f"{lost} samples were lost ({lost / outcome.ticks:.1%}), up to {outcome.longest_sample_burst} in a row"
    ]


def _unseen_lines(scenario: Scenario, cost: float, real: bool) -> list[str]:
    """A line on the cost that the samples miss, if it is notable: a run records them, and not the true state."""
    if not (unseen := loop_of(scenario, real=real).unseen_cost) > _WORTH_NAMING * cost:
        return []
    return [f"             of the samples; by the model, noise that they miss adds {unseen:.3g}"]
