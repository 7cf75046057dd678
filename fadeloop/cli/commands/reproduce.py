"""`fadeloop reproduce`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from fadeloop.cli.common import Json, Overrides, load_scenario
from fadeloop.cli.printing import paragraph, print_table, progress, tracked
from fadeloop.cli.report_files import FigureFormat
from fadeloop.cli.streams import print_json, say
from fadeloop.reports.figures.canvas import save
from fadeloop.reports.figures.paper import analytic_figures, monte_carlo_figures
from fadeloop.reports.words.paper import difference_paragraphs
from fadeloop.studies.paper.analytic import AnalyticStudy
from fadeloop.studies.paper.monte_carlo import MonteCarloStudy
from runtime.errors import InputError
from runtime.scenario.layers import parse_override


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the figures go.")] = Path("figures"),
    figure_format: Annotated[
        FigureFormat | None, typer.Option("--figures", help="Save them like this, for a paper. Default: PNG.")
    ] = None,
    monte_carlo: Annotated[bool, typer.Option(help="Include the million-run study.")] = True,
    seed: Annotated[int, typer.Option(min=0, help="Of the million-run study.")] = 1,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    if load_scenario("paper", overrides).problem.channel.states != 4:
        raise InputError("reproduce needs the paper's four channel states. Use `fadeloop design` for others.")
    study = AnalyticStudy(
        dict(map(parse_override, overrides or ())), lambda grid: tracked("Sweeping φ", grid)
    )
    rows = [{**asdict(row), "status": row.status} for row in study.comparisons()]
    figures, costs = analytic_figures(study), []
    if monte_carlo:
        with progress("A million runs of each design", 1) as advance:
            sampled = MonteCarloStudy(study.scenario, seed, advance)
        figures |= monte_carlo_figures(sampled)
        costs = [asdict(row) for row in sampled.costs()]
    files = {out / f"{name}.{figure_format or 'png'}": figure for name, figure in figures.items()}
    for path, figure in files.items():
        save(figure, path)
    content = {
        "comparisons": rows,
        "monte_carlo": costs,
        "differences": difference_paragraphs(study.differences()),
        "figures": list(map(str, files)),
        "reproduced": all(row["status"] != "DIFFERS" for row in rows),
    }
    if as_json:
        print_json(content)
    else:
        _print(content)
    if not content["reproduced"]:
        say("error: some numbers differ from the paper's for no known reason; they are marked DIFFERS.")
        raise typer.Exit(1)


def _decimals(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_decimals, value))
    return "-" if value is None else f"{value: .6f}"


def _print(content: dict[str, Any]) -> None:
    print("Zacchia Lun, Smarra and D'Innocenzo, \"Optimal control over Markovian wireless communication")
    print('channels under generalized packet dropout compensation"\n')
    print_table(
        [["", " published", " recomputed", ""]]
        + [
            [row["name"], _decimals(row["published"]), _decimals(row["computed"]), row["status"]]
            for row in content["comparisons"]
        ]
    )
    if content["monte_carlo"]:
        print("\nCost per tick over the cheapest share of a million runs, published and recomputed:")
        print_table(
            [["", "99.95%", "", "99.975%", "", "100%", ""]]
            + [
                [
                    row["design"],
                    *(
                        f"{cost or math.inf:.2e}"
                        for pair in zip(row["published"], row["computed"], strict=True)
                        for cost in pair
                    ),
                ]
                for row in content["monte_carlo"]
            ]
        )
        print(
            paragraph(
                "The paper chose its batch for holding a burst of 16, so only the first pair compares, roughly.",
                "  ",
            )
        )
    print("\nKnown differences:")
    for number, text in enumerate(content["differences"], start=1):
        print(paragraph(text, f"  {number}. "))
    print("\n" + paragraph(", ".join(content["figures"]), "Figures: "))
