"""Tables, paragraphs and progress bars on a terminal."""

import contextlib
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from fadeloop.reports.words.cells import figure_text, printable

Item = TypeVar("Item")


def print_table(rows: Iterable[Sequence[Any]]) -> None:
    """Print rows as an indented table, with the columns aligned."""
    cells = [[printable(figure_text(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())


def paragraph(text: str, start: str = "") -> str:
    """The text wrapped to the terminal, with later lines indented under `start`."""
    width = min(shutil.get_terminal_size((110, 24)).columns, 110)
    return textwrap.fill(
        printable(text),
        width,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_on_hyphens=False,
    )


def toml_comment(text: str) -> str:
    """The text as lines of comment, which are the same on any terminal."""
    return textwrap.fill(printable(text), 110, initial_indent="# ", subsequent_indent="# ")


@contextlib.contextmanager
def progress(what: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Call the result with the amount just done."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=total)
        yield lambda amount: bar.advance(task, amount)


def tracked(what: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items, with a progress bar."""
    with progress(what, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
