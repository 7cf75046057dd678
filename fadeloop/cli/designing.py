"""`design`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Json,
    Overrides,
    ScenarioName,
    load_scenario,
    print_json,
    say,
)
from fadeloop.cli.printing import paragraph, print_table
from runtime.files import writing

if TYPE_CHECKING:
    from fadeloop.reports.design import Design
    from runtime.scenario.scenario import Scenario


def design(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the gains: .json or .mat.")] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Compute the gains, their costs and the verdict."""
    from fadeloop.reports import design as designs
    from runtime.files.matrices import GAINS_FORMAT

    suffix = out and writing.require_suffix(out, "--out", ".json", ".mat")
    loaded = load_scenario(scenario, overrides)
    found = designs.design(loaded)
    content = {
        "format": GAINS_FORMAT,
        "rate_hz": loaded.settings.rate_hz,
        "phi": loaded.problem.phi,
        **found.as_dict(),
        "packet_gains": found.packet_gains,
        "critical_loss": found.critical_loss,
    }
    if out:
        # control.gains reads `gains` back, so in a file it has the rows of every step.
        saved = {**content, "gains": found.schedule[0]}
        if found.horizon:
            saved["schedule"] = found.schedule
        if suffix == ".mat":
            writing.write_mat(out, {**saved, "verdict": " ".join(found.verdict)})
        else:
            writing.write_json(out, saved)
        say(f"Saved the gains in {out}.")
    if as_json:
        print_json(content)
    else:
        _print_design(loaded, found)


def _beyond_x(scenario: "Scenario") -> list[str]:
    problem = scenario.problem
    entries = [f"[{index}]" * (problem.command_size > 1) for index in range(problem.command_size)]
    return [
        f"{name}{entry}"
        for name in ("last u", *(f"due +{ticks}" for ticks in range(problem.delay)))
        for entry in entries
    ]


def _print_design(scenario: "Scenario", found: "Design") -> None:
    from runtime.scenario.parts import link_of
    from runtime.scenario.settings import is_round_trip

    span = f"horizon of {found.horizon} ticks" if found.horizon else "infinite horizon"
    print(
        paragraph(f"{scenario.name}: {found.method} gains at {scenario.settings.rate_hz:g} Hz, {span}"),
        end="\n\n",
    )
    print(paragraph(" ".join(found.verdict), "" if found.stable else "warning: "), end="\n\n")
    (_, steps, inputs, _), channels = found.packet_gains.shape, link_of(scenario).odds.channels
    later = _beyond_x(scenario) if found.schedule.shape[-1] > len(scenario.state_names) else []
    print_table(
        [["u = K z" if later else "u = K x", *scenario.state_names, *later]]
        + [
            [
                f"θ = {state}"
                + (f" {channels[state]}" if channels else "")
                + f", step {step}" * (steps > 1)
                + f", input {index}" * (inputs > 1),
                *(f"{value: .6f}" if 1e-5 < abs(value) < 1e5 else f"{value: .4e}" for value in row),
            ]
            for state, packet in enumerate(found.packet_gains)
            for step, gain in enumerate(packet)
            for index, row in enumerate(gain)
        ]
    )
    print()
    total = "over the horizon" if found.horizon else ""
    print_table(
        [
            ["rho_exact", found.rho_exact, "the true radius: stable below 1"],
            ["rho_burst", found.rho_burst, f"the paper's ρ(Λ), with bursts of up to {found.max_burst}"],
            ["burst_margin", found.burst_margin, "ρ(P0)·ρ(A)²: no gain is stable at 1 or above"],
            *[["sensor_margin", found.sensor_margin, "the same for the samples' link"]]
            * (found.sensor_margin is not None),
            [
                "critical_loss",
                found.critical_loss,
                "the most independent loss that any gain survives at this Φ"
                + " and packet length" * (steps > 1)
                + ", with this delay" * bool(scenario.problem.delay)
                + ", lost samples included" * is_round_trip(scenario.settings),
            ],
            ["expected_cost", found.expected_cost, f"the ideal linear model's cost, {total or 'per tick'}"],
            ["published_cost", found.published_cost, f"the paper's cost, {total or 'per delivery'}"],
            ["residual", found.residual and f"{found.residual:.1e}", "of the Riccati equations"],
        ]
    )
    print()
    print(
        paragraph(
            "Compare expected_cost with other designs under the same Q and R, and with long runs of the linear "
            "driver that meet no limit. A twin or a rig can cost far more: compare it with `fadeloop simulate`. "
            "Compare published_cost only with the paper."
        )
    )
