"""Rows of cells from delimited text, whatever the separator, the decimal mark or the title above."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

_SAMPLE_LINES = 400  # enough to tell the separator and the header, however long the file
_COMMA_NUMBER = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")
# Tried only where a word begins, and never backtracking, so that the time is linear in a line's length.
_SPACED_DECIMALS = re.compile(r"(?<!\S)(?=\S*?\d,\d)\S++ ++[-+\d]|\d ++[-+]?\d++,\d")
_ODD_SIGNS = str.maketrans({"\u200b": None, "\u2212": "-", "\ufeff": None})


def number(cell: str) -> float | None:
    """The cell's value, with a decimal point or comma; None if it is not a number."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def column_key(name: str) -> str:
    """A header without its case, spacing or unit: "RSSI (dBm)" and "rssi" are one column."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*", "", name).casefold())


@dataclass(frozen=True)
class Table:
    """Delimited text: its header, if it has one, and the lines of data below that."""

    header: list[str] | None
    lines: list[str]
    separator: str | None  # None: runs of spaces
    ambiguous: bool  # "0,5" on every line: two columns, or one with a decimal comma

    def rows(self) -> Iterator[list[str]]:
        """The cells of each line of data."""
        return iter(split_cells(self.lines, self.separator))


def meaningful_lines(text: str) -> list[str]:
    """Without blank rows and comments, and with typographic signs made plain."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_ODD_SIGNS)
    return [line for line in text.split("\n") if line.strip(' \t,;|"') and line.lstrip()[:1] not in "#%`"]


def parse_table(text: str, *, one_column: bool = False) -> Table:
    """`one_column` settles the ambiguous case in favour of decimal commas."""
    lines = meaningful_lines(text)
    sample = lines[:_SAMPLE_LINES]
    separator = separator_of(sample)
    ambiguous = False
    numeric = [line.strip() for line in sample if re.match(r"\s*[-+]?\d", line)]
    if separator == "," and numeric and all(map(_COMMA_NUMBER.fullmatch, numeric)):
        above = sample[: len(sample) - len(numeric)]
        two_names = bool(above) and len(list(filter(None, above[-1].split(",")))) == 2
        if not two_names:
            decimal = bool(above) or any("," not in line or re.search(r",0\d", line) for line in numeric)
            separator, ambiguous = (";", False) if decimal or one_column else (",", True)
    rows = split_cells(sample, separator)
    start = _first_data_row(rows)
    # Of two full rows of words, the second gives the units.
    units = (
        start > 1
        and all(map(str.strip, rows[start - 2]))
        and len(rows[start - 2]) == len(rows[min(start, len(rows) - 1)]) > 1
    )
    return Table(
        rows[start - 1 - (units and separator is not None)] if start else None,
        lines[start:],
        separator,
        ambiguous,
    )


def separator_of(sample: list[str]) -> str | None:
    """Of these lines' cells; None for runs of spaces."""
    body = [re.sub(r'"[^"]*"', "q", line) for line in sample if re.search(r"\d", line)]
    body = body[len(body) // 2 :]
    for separator in "\t;|":
        having = [line for line in body if separator in line]
        if 2 * len(having) > len(body) and any(separator in line.strip() for line in having):
            return separator
    if any(_SPACED_DECIMALS.search(line) for line in body) and not any(
        re.search(r"[.:a-df-zA-DF-Z]", line) for line in body
    ):
        return None
    if sum("," in line for line in body) > sum("," not in line and " " in line.strip() for line in body):
        return ","
    return ";" if any('"' in line for line in sample) else None


def split_cells(lines: Iterable[str], separator: str | None) -> list[list[str]]:
    """The cells of each line."""
    return [
        _unquoted(line, separator) if separator and '"' in line else line.split(separator) for line in lines
    ]


def _unquoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _first_data_row(rows: list[list[str]]) -> int:
    """Titles and headers are the rows at the top that have more words than the rows of data."""
    numbers = [sum(number(cell) is not None for cell in row) for row in rows]
    words = [
        sum(bool(cell.strip()) for cell in row) - count for row, count in zip(rows, numbers, strict=True)
    ]
    usual = Counter(itertools.compress(words, numbers))
    allowed = min(usual, key=lambda count: (-usual[count], count), default=0)
    for index, count in enumerate(numbers):
        # A full row that is mostly numbers is data with a slip in it, and must not vanish as a title.
        if count and (
            words[index] <= allowed or (count >= words[index] and len(rows[index]) == len(rows[-1]) > 2)
        ):
            return index
    return len(rows)
