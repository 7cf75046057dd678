"""The cells of a matrix's table: what separates them, and which are numbers."""

import math
import re

import numpy as np

from runtime.errors import InputError
from runtime.files.matrix_notation import NUMBER, plain_number
from runtime.files.tables import column_key, number, quoted_cells
from runtime.model.arrays import Array

_SAMPLE_LINES = 400  # enough to tell the separator, however long the file
_WORD = re.compile(r"(?<![\w.])[^\W\d]")
# Titles that would pass for a label and a number.
_CAPTION = re.compile(r"(?i)\s*+((table?|fig(ure)?|matrix|sheet)\.? \d++|\d++ (states?|inputs?|hz))\s*+")
_FRACTION = re.compile(rf"([-+]?)({NUMBER}|pi)(?: ?([*/]) ?({NUMBER}|pi))?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}")
_NO_VALUE = ("na", "null", "none", "missing", "err", "error")


def separator_of(lines: list[str]) -> str | None:
    """The cells' separator; None for runs of spaces. Lines with more words than the last are ignored, as titles."""
    plain = [re.sub(r'"[^"]*"', "0", line) for line in lines[-_SAMPLE_LINES:] if re.search(r"\d", line)]
    most_words = len(_WORD.findall(plain[-1])) if plain else 0
    rows = [line for line in plain if len(_WORD.findall(line)) <= most_words and not _CAPTION.fullmatch(line)]
    for separator in "\t;|":
        if 2 * sum(separator in line.strip() for line in rows) > len(rows):
            return separator
    if any(re.search(r"\d *,|, *[-+.]*\d", line) for line in rows):
        return ","
    return "\t" if all("\t" in line and " " not in line.strip() for line in rows) else None


def cells_of(line: str, separator: str | None) -> list[str]:
    """A line's cells, without their quotes, and without the empty ones that end the line."""
    if separator is None and _CAPTION.fullmatch(line):
        return [line.strip()]
    if separator is None:
        return [cell.strip('" ') for cell in re.findall(r'"[^"]*"|\S+', line)] or [""]
    cells = [cell.strip() for cell in quoted_cells(line, separator)]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def value_of(cell: str) -> float | None:
    """The value of a number, or of a fraction such as pi/2; None for any other cell."""
    value = number(cell)
    if value is not None or not (match := _FRACTION.fullmatch(cell)):
        return value
    left, right = (math.pi if part == "pi" else plain_number(part or "1") for part in (match[2], match[4]))
    left = -left if match[1] == "-" else left
    return left * right if match[3] != "/" else left / right if right else None


def is_label(cell: str) -> bool:
    """Whether a cell is a name, and not a number or a word for a missing one."""
    return cell[:1].isalpha() and value_of(cell) is None and column_key(cell) not in _NO_VALUE


def as_array(rows: list[list[str]], lines: list[str]) -> Array:
    """The cells as a matrix. Raises InputError, quoting the line, for one that is empty, ambiguous or not a number."""
    width = max(1, *map(len, rows))
    decimal_commas = any(
        "," in cell and "." not in cell and not _GROUPED.fullmatch(cell) for row in rows for cell in row
    )
    values = []
    for row, line in zip(rows, lines, strict=True):
        where = f'the row "{line.strip():.60}"'
        for cell in filter(None, row):
            if (value := value_of(cell)) is None:
                cure = 'Correct it. If it is a remark, begin its line with #, or head its column "comment".'
                cure = "Save the matrix in full." if cell.startswith("..") else cure
                cure = (
                    "Use no thousands separators."
                    if re.match(r"-?\d+[ ,.']\d{3}\b[\d ,.']*$", cell)
                    else cure
                )
                raise InputError(f'"{cell:.30}" in {where} is not a number. {cure}')
            if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] == ("." if decimal_commas else ","):
                raise InputError(
                    f'"{cell}" in {where} could be {value:g} or {1000 * value:g}. '
                    "Use decimal points, and no thousands separators."
                )
            values.append(value)
        if len(row) < width or "" in row:
            column = [*row, ""].index("") + 1
            raise InputError(
                f"{where} has an empty cell in column {column}, or the rows have different lengths. "
                "Write 0 where zero is meant."
            )
    return np.array(values).reshape(len(rows), width)
