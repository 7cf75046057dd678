"""`fadeloop report`."""

import re
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.api.simulation import simulate
from fadeloop.cli.common import DEFAULT_SCENARIO, Json, Overrides, load_scenario
from fadeloop.cli.report_files import FigureFormat, Output, folder_of, say_written
from fadeloop.cli.streams import say
from fadeloop.reports.figures.canvas import save
from fadeloop.reports.page import Page
from fadeloop.reports.studies import report_page
from fadeloop.reports.survey import is_survey, recorded_scenario, survey_report
from fadeloop.results.simulation import Simulation
from fadeloop.studies.simulation.engine import usual_runs
from runtime.errors import InputError
from runtime.files.writing import require_suffix, write_text
from runtime.scenario.scenario import Scenario


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="RUN",
            help="The folder of a run or a comparison, a survey, or the .json of a sweep or simulation.",
        ),
    ],
    out: Output = None,
    figures: Annotated[
        FigureFormat | None, typer.Option(help="Also save each figure beside the report, for a paper.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="For a survey: whose risk to give. Default: the one it was made with.")
    ] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    if is_survey(source):
        page = _survey_page(source, scenario, overrides)
    elif scenario:
        raise InputError(f"--scenario is only for a survey, and {source} is none. Leave it out.")
    else:
        source = folder_of(source, overrides)
        page = report_page(source)
    out = out or (source / "report.html" if source.is_dir() else source.with_suffix(".html"))
    require_suffix(out, "--out", ".html", ".htm")
    write_text(out, page.html())
    saved = []
    for heading, figure in page.figures.items() if figures else ():
        words = re.findall(r"\w+", heading.lower())
        saved.append(out.with_name(f"{out.stem}_{'_'.join(words)}.{figures}"))
        save(figure, saved[-1])
    say_written(out, as_json, saved)


def _survey_page(source: Path, name: str | None, overrides: list[str] | None) -> Page:
    if not name and (recorded := recorded_scenario(source, overrides or ())):
        return survey_report(source, recorded, _simulate)
    notes = (
        []
        if name
        else [f"no scenario was saved with this survey, so {DEFAULT_SCENARIO} is used. See --scenario."]
    )
    for note in notes:
        say(f"note: {note}")
    return survey_report(source, load_scenario(name or DEFAULT_SCENARIO, overrides), _simulate, notes)


def _simulate(scenario: Scenario) -> Simulation:
    return simulate(scenario, usual_runs(scenario), seed=1)  # so that a survey's report is the same each time
