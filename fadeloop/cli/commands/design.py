"""`fadeloop design`."""

from pathlib import Path
from typing import Annotated

import typer

from fadeloop.api import design as designs
from fadeloop.cli.common import DEFAULT_SCENARIO, Details, Json, Overrides, ScenarioName, load_scenario
from fadeloop.cli.printing import paragraph, print_table
from fadeloop.cli.streams import print_json, say
from fadeloop.reports.words import design as words
from runtime.files import writing
from runtime.files.matrices import GAINS_FORMAT


def command(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the gains: .json or .mat.")] = None,
    details: Details = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    suffix = out and writing.require_suffix(out, "--out", ".json", ".mat")
    loaded = load_scenario(scenario, overrides)
    found, answer = designs.design_and_answer(loaded)
    content = {
        "format": GAINS_FORMAT,
        "rate_hz": loaded.settings.rate_hz,
        "phi": loaded.problem.phi,
        **found.as_dict(),
        "packet_gains": found.packet_gains,
        "critical_loss": found.critical_loss if out or as_json else None,  # it takes a search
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
        return
    print(
        paragraph(("" if found.stable else "warning: ") + " ".join(found.verdict if details else answer)),
        end="\n\n",
    )
    print_table(words.gain_rows(loaded, found, every=details))
    print()
    if details:
        print_table(words.figure_rows(loaded, found))
        print()
    for line in words.closing_lines(loaded, found, scenario, details=details, is_changed=bool(overrides)):
        print(paragraph(line))
