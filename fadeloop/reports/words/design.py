"""What `design` prints below its verdict."""

import numpy as np

from fadeloop.reports.words.verdict import long_bursts_text
from fadeloop.results.design import Design
from runtime.scenario.parts import link_of
from runtime.scenario.scenario import Scenario, timing_of
from runtime.scenario.settings import is_round_trip

_MOST_ROWS, _MOST_COLUMNS = 4, 8  # of gains, without --details


def gain_rows(scenario: Scenario, found: Design, *, every: bool) -> list[list[str]]:
    """The table of gains. Without `every`, a large one keeps the commonest θ, the first step and the first columns."""
    gains, channels = found.packet_gains, link_of(scenario).probabilities.channels
    (modes, steps, inputs, width), names = gains.shape, [*scenario.state_names, *_beyond_x(scenario)]
    is_cut = not every and modes * steps * inputs > _MOST_ROWS
    states = [int(scenario.problem.channel.stationary.argmax())] if is_cut else range(modes)
    shown = width if every else min(width, _MOST_COLUMNS)
    rows = [["u = K z" if width > len(scenario.state_names) else "u = K x", *names[:shown]]]
    for state in states:
        for step, index in np.ndindex(1 if is_cut else steps, inputs):
            label = f"θ = {state}" + (f" {channels[state]}" if channels else "")
            label += (f", step {step}" if steps > 1 else "") + (f", input {index}" if inputs > 1 else "")
            rows.append([label, *map(_gain_text, gains[state, step, index, :shown])])
    rows = [[*row, *(["…"] if shown < width else [])] for row in rows]
    return rows + ([["…"] * len(rows[0])] if len(rows) - 1 < modes * steps * inputs else [])


def _gain_text(value: float) -> str:
    return f"{value + 0.0: .6f}" if not value or 1e-5 < abs(value) < 1e5 else f"{value: .4e}"


def _beyond_x(scenario: Scenario) -> list[str]:
    problem = scenario.problem
    entries = [f"[{index}]" if problem.command_size > 1 else "" for index in range(problem.command_size)]
    slots = ["last u", *(f"due +{ticks}" for ticks in range(timing_of(scenario).delay))]
    return [name + entry for name in slots for entry in entries]


def figure_rows(scenario: Scenario, found: Design) -> list[list[object]]:
    """Each figure by its JSON key, with its meaning."""
    problem, total = scenario.problem, "over the horizon" if found.horizon else ""
    survived = "the most independent loss that any gain survives at this Φ"
    survived += " and packet length" if problem.packet_length > 1 else ""
    survived += ", with this delay" if (is_delayed := timing_of(scenario).overlaps) else ""
    if is_round_trip(scenario.settings):
        survived += ", lost samples included"
    if is_delayed and is_round_trip(scenario.settings):
        survived = f"a lower bound on {survived}"  # the search takes a lost sample for a lost command
    span = f"a horizon of {found.horizon} ticks" if found.horizon else "an infinite horizon"
    sensor: list[list[object]] = [["sensor_margin", found.sensor_margin, "the same for the samples' link"]]
    return [
        ["method", found.method, f"at {scenario.settings.rate_hz:g} Hz, over {span}"],
        ["rho_exact", found.rho_exact, "the true radius: stable below 1"],
        [
            "rho_burst",
            found.rho_burst,
            f"the paper's ρ(Λ), which ignores {long_bursts_text(found.max_burst)}",
        ],
        ["burst_margin", found.burst_margin, "ρ(P0)·ρ(A)²: no gain is stable at 1 or above"],
        *([] if found.sensor_margin is None else sensor),
        ["critical_loss", found.critical_loss, survived],
        [
            "expected_cost",
            found.expected_cost,
            f"the linear model's cost, {total or 'per tick in the long run'}",
        ],
        [
            "published_cost",
            found.published_cost,
            f"the paper's cost, {total or 'per delivery'}; compare it only with the paper",
        ],
        ["residual", found.residual and f"{found.residual:.1e}", "of the Riccati equations"],
    ]


def closing_lines(
    scenario: Scenario, found: Design, source: str, *, details: bool, is_changed: bool
) -> list[str]:
    """The cost, and the next step."""
    lines = []
    if (cost := found.expected_cost) is not None:
        span = f"over {found.horizon} ticks" if found.horizon else "a tick in the long run"
        flaws = " Friction and encoders make a pendulum cost far more." if scenario.rig else ""
        lines.append(f"The linear model costs {cost:.4g} {span}.{flaws}")
    gives = "the risk" if np.isfinite(scenario.state_limits).any() else "the costs of runs"
    return [
        *lines,
        f"Next: `fadeloop simulate {source}`{', with the same --set,' if is_changed else ''} gives {gives}."
        + ("" if details else " See also --details."),
    ]
