"""The source and the output of `report` and `export`."""

import enum
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli.streams import print_json, say
from runtime.recording.comparison import COMPARISON_FILE
from runtime.recording.folder import RUN_FILE, TICKS_FILE

Output = Annotated[Path | None, typer.Option(metavar="FILE", help="Default: beside what it is made from.")]


class FigureFormat(enum.StrEnum):
    """What `report` can save its figures as."""

    PDF = "pdf"
    SVG = "svg"


def folder_of(source: Path, overrides: list[str] | None) -> Path:
    if overrides:
        say("note: --set is ignored here, as a recording's scenario is the one that ran.")
    return source.parent if source.name in (RUN_FILE, TICKS_FILE, COMPARISON_FILE) else source


def say_written(out: Path, as_json: bool, figures: Sequence[Path] = ()) -> None:
    if as_json:
        print_json({"out": str(out), "figures": list(map(str, figures))} if figures else {"out": str(out)})
    else:
        print("\n".join(f"Wrote {path}" for path in (out, *figures)))
