"""`fadeloop export`."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli.common import Json, Overrides
from fadeloop.cli.report_files import Output, folder_of, say_written
from fadeloop.reports.exports import export_mat, export_mcap
from fadeloop.reports.recorded import read_run
from runtime.files.writing import require_suffix


class Format(enum.StrEnum):
    """What `export` can write."""

    MAT = "mat"
    MCAP = "mcap"


def command(
    source: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    kind: Annotated[
        Format | None, typer.Option("--format", help="Default: by --out's ending, or mat.")
    ] = None,
    out: Output = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    source = folder_of(source, overrides)
    out = out or source / f"run.{kind or Format.MAT}"
    suffix = require_suffix(out, "--out", *(f".{each}" for each in ([kind] if kind else Format)))
    (export_mat if suffix == ".mat" else export_mcap)(read_run(source), out)
    say_written(out, as_json)
