"""The report of a run, a comparison, a sweep or a simulation. Each begins with its verdict."""

import json
from pathlib import Path
from typing import Any

from controller_node.users_law import UNJUDGED
from fadeloop.reports.comparison import (
    comparison_notes,
    comparison_table,
    headline,
    mean_rows,
    names_of,
    risk_check_lines,
    risk_checks,
    summarise,
)
from fadeloop.reports.figures.comparison import overlay_figure, results_figure
from fadeloop.reports.figures.design import sweep_figure
from fadeloop.reports.figures.simulation import bands_figure, cost_figure, risk_figure
from fadeloop.reports.page import Page
from fadeloop.reports.recorded import read_run
from fadeloop.reports.run import run_report
from fadeloop.reports.words.names import design_names
from fadeloop.reports.words.ranking import ranking_table
from fadeloop.reports.words.simulation import candidates, result_rows, risk_sentence
from fadeloop.reports.words.sweep import best_heading, best_rows, point_rows, sweep_table
from fadeloop.studies.ranking import Comparability, alike_but_for, rank
from fadeloop.studies.sweeps import SweepPoint
from runtime.errors import InputError, SettingError
from runtime.files.text import read_text
from runtime.limits import MAX_MATRIX_FILE_BYTES
from runtime.recording.comparison import COMPARISON_FILE, read_comparison, run_folder
from runtime.recording.folder import RUN_FILE, STUDY_FORMAT
from runtime.scenario.build import from_values
from runtime.scenario.scenario import Scenario


def report_page(source: Path) -> Page:
    """For the folder of a run or a comparison, or a saved sweep or simulation."""
    if (source / COMPARISON_FILE).is_file():
        return _comparison_report(source)
    if source.is_dir():
        return run_report(read_run(source))
    text = read_text(source, MAX_MATRIX_FILE_BYTES)
    try:
        content = json.loads(text)
        if content["format"] > STUDY_FORMAT:
            raise InputError(
                f"{source}: format {content['format']} is newer than this fadeloop. Upgrade fadeloop."
            )
        scenario = from_values(content["scenario"])
        return {"sweep": _sweep_report, "simulation": _simulation_report}[content["kind"]](scenario, content)
    except (ValueError, LookupError, TypeError, RecursionError, SettingError):
        raise InputError(
            f"{source}: is not a whole sweep or simulation. Give a run folder, or a file from their --out."
        ) from None


def _comparison_report(folder: Path) -> Page:
    comparison = read_comparison(folder)
    scenario, summaries, seed = comparison.designs[0].scenario, summarise(comparison), comparison.seeds[0]
    table, names = comparison_table(comparison, summaries), names_of(comparison)
    risk_lines = risk_check_lines(names, risk_checks(comparison, summaries))
    page = Page(
        scenario,
        f"{scenario.name}: comparison",
        [
            *[table.sentence] * (len(names) > 1),
            headline(comparison),
            *risk_lines,
            *comparison_notes(comparison),
        ],
        good=not any(each.faults or each.fell or each.stable is False for each in summaries),
        judged=all(each.stable is not None for each in summaries),
    )
    page.table("The designs", table.rows)
    page.table("Mean costs", mean_rows(names, summaries))
    page.figure("Costs and falls", results_figure(comparison, summaries))
    runs = {
        index: read_run(run_folder(folder, index, seed))
        for index, design in enumerate(comparison.designs)
        if design.scenario.state_names == scenario.state_names
        and (run_folder(folder, index, seed) / RUN_FILE).is_file()
    }
    if runs:
        page.figure(f"States on seed {seed}", overlay_figure(runs, names))
    return page


def _sweep_report(scenario: Scenario, content: dict[str, Any]) -> Page:
    key, points = content["key"], [SweepPoint(**each) for each in content["points"]]
    stable = [point for point in points if point.stable]
    verdict = [f"{len(stable)} of {len(points)} values of {key} are mean-square stable."]
    judged = not scenario.settings.control.law
    if not judged:
        verdict = [UNJUDGED]
    elif unjudged := sum(point.stable is None for point in points):
        judged = bool(stable)
        verdict = [f"The verdict cannot judge {unjudged} of {len(points)} values of {key}."]
        verdict += [f"Of the others, {len(stable)} are mean-square stable."] * (unjudged < len(points))
    elif stable:
        cheapest = min(stable, key=lambda point: point.expected_cost or 0)
        verdict.append(f"The cheapest of them is {cheapest.value}.")
    elif any(point.rho_burst and point.rho_burst < 1 for point in points):
        verdict.append(
            "Some pass the published test, which ignores long bursts. `fadeloop design` gives the cause and the cure."
        )
    table = content.get("safest") and sweep_table(scenario, key, points, content["risk"])
    if table:
        verdict = [table.sentence, verdict[0]]
    verdict += [f"Note: {note}" for note in content.get("notes", ())]
    page = Page(
        scenario, f"{scenario.name}: sweep of {key}", verdict, good=bool(stable) or not judged, judged=judged
    )
    if (best := content["best"]) and len(best_rows(best)) > 1:
        page.table(best_heading(best), best_rows(best))
    page.figure(
        "Cost and stability",
        sweep_figure(
            scenario.name, key, points, horizon=bool(scenario.settings.control.horizon), best=content["best"]
        ),
    )
    page.table("Every value", table.rows if table else point_rows(key, points))
    return page


def _alike_by_label(designs: list[dict[str, Any]]) -> Comparability:
    """Earlier releases did not save it."""
    return alike_but_for(" ".join(each["label"] for each in designs[1:]))


def _simulation_report(scenario: Scenario, content: dict[str, Any]) -> Page:
    designs = [content, *content["compared"]]
    names = design_names(scenario, [each["label"] for each in designs])
    named, rivals = list(zip(names, designs, strict=True)), candidates(designs, names)
    ranking = rank(
        rivals, Comparability(**content["alike"]) if "alike" in content else _alike_by_label(designs)
    )
    table = ranking_table(rivals, ranking, content["ticks"] * scenario.period)
    verdict = [risk_sentence(content, scenario.period), " ".join(content["verdict"])]
    verdict = [table.sentence, f"{names[0]}: {verdict[0]}", verdict[1]] if len(designs) > 1 else verdict
    good = content["stable"] is not False and not content["falls"]
    page = Page(
        scenario,
        f"{scenario.name}: {content['runs']:,} simulated runs",
        verdict + [f"Warning: {each}" for each in content["warnings"]],
        good=good,
        judged=content["stable"] is not None,
    )
    if len(designs) > 1:
        page.table("The designs", table.rows)
    page.table("Results", result_rows(designs, names))
    if content["bands"]:
        alike = [
            (name, each["bands"])
            for name, each in named
            if len(each["bands"]["states"][0]) == len(scenario.state_names)
        ]
        page.figure("States", bands_figure(scenario, alike))
    page.figure("Bursts seen, and bursts survived", risk_figure(named))
    page.figure("Costs", cost_figure(named))
    return page
