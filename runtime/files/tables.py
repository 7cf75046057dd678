"""Rows of cells from delimited text, whatever the separator or the decimal mark."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence

_FEWEST_OWN_COLUMNS = 4
# Tried only where a word begins, and never backtracking, so that the time is linear in a line's length.
_SPACED_DECIMALS = re.compile(r"(?<!\S)(?=\S*?\d,\d)\S++ ++[-+\d]|\d ++[-+]?\d++,\d")
ERROR_CELL = re.compile(r"^#(N/A|[A-Z/0]++[!?])", re.MULTILINE)  # a spreadsheet's, and no comment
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


def place_of(wanted: str, names: Sequence[str]) -> int | None:
    """The index of the column that a flag asks for, by its name or by its number from 1; None if there is none."""
    found = [place for place, name in enumerate(names) if name == wanted]
    found += [place for place, name in enumerate(names) if column_key(name) == column_key(wanted) != ""]
    return next(
        iter(found or (range(len(names))[int(wanted) - 1 : int(wanted)] if wanted.isdecimal() else ())), None
    )


def plain_signs(text: str) -> str:
    """The text with typographic signs, such as a Unicode minus, replaced by ASCII ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_ODD_SIGNS)


def meaningful_lines(text: str) -> list[str]:
    """The text's lines without blank rows and comments, and with typographic signs made plain."""
    # Most lines of a long log begin with a digit, and that test is quick.
    return [line for line in plain_signs(text).split("\n") if "0" <= line < ":" or _is_meant(line)]


def _is_meant(line: str) -> bool:
    return bool(line.strip(' \t,;|"') and (line.lstrip()[:1] not in "#%`" or ERROR_CELL.match(line)))


def own_header(lines: Sequence[str], name: str) -> tuple[list[str], str | None, list[str]]:
    """The keys, the separator and the lines below, in a table of fadeloop's own that may have been saved again.

    `name` is one of its columns. Without it there are no keys.
    """
    for index, line in enumerate(lines):
        for separator in (*",;\t|", None):
            keys = list(map(column_key, split_cells([line], separator)[0]))
            if name in keys and len(keys) >= _FEWEST_OWN_COLUMNS:
                has_units = not any(map(str.isdigit, "".join(lines[index + 1 : index + 2])))
                return keys, separator, list(lines[index + 1 + has_units :])
    return [], None, list(lines)


def separator_of(sample: list[str]) -> str | None:
    """The separator between the cells of these rows; None for runs of spaces."""
    body = [re.sub(r'"[^"]*"', "q", line) for line in sample[len(sample) // 2 :]]
    for separator in "\t;|":
        having = [line for line in body if separator in line]
        # One that only ends each line is none, if something else parts the cells.
        inner = [line.strip() for line in having]
        if 2 * len(having) > len(body) and (
            separator in "".join(inner) or not re.search("[ ,;|]", "".join(inner))
        ):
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
        quoted_cells(line, separator) if separator and '"' in line else line.split(separator)
        for line in lines
    ]


def quoted_cells(line: str, separator: str) -> list[str]:
    """The cells of a line, which may stand in quotes. A line that cannot be split is one cell."""
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
