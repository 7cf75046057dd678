"""Finding the table in a text. The middle lines show what a row looks like, which tells rows from titles and notes."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from runtime.files.tables import ERROR_CELL, meaningful_lines, number, plain_signs, separator_of, split_cells

_SAMPLE = 60_000  # characters, at each end and in the middle
_RUN = 3  # consecutive rows that mark the table's body; no summary has so many
_COMMENT = re.compile(r"\s*(?:[#%]+|//)(?![,;|\t])\s*")
_PROSE = re.compile(r"[=:] ?[-+]?\d|^\d+ | \d+ ")  # a title gives figures, and a name does not
_EMPTY_ROW = re.compile(r"^[,;|\t][,;|\t ]*$", re.MULTILINE)
_FIGURE = re.compile(r"[\[(]?[-+]?\d")


@dataclass(frozen=True)
class Layout:
    """Where a text's table is, and how to split it. `around` has the titles, comments and summaries outside it."""

    header: list[str] | None
    units: list[str] | None
    separator: str | None  # None: runs of spaces
    width: int
    around: list[str]
    text: str
    header_end: int
    span: tuple[int, int]
    has_empty_rows: bool

    def blocks(self) -> Iterator[list[list[str]]]:
        """The rows' cells, some thousands at a time."""
        start, end = self.span
        while start < end:
            stop = self.text.find("\n", start + _SAMPLE, end) + 1 or end
            block = (
                _EMPTY_ROW.sub(r"-\g<0>", self.text[start:stop])
                if self.has_empty_rows
                else self.text[start:stop]
            )
            yield split_cells(meaningful_lines(block), self.separator)
            start = stop


class _Shape:
    """What the rows in the middle have in each column."""

    def __init__(self, body: list[list[str]], sample: list[list[str]]) -> None:
        self.width = max(
            Counter(map(len, body)).most_common(), key=lambda seen: (seen[1] > len(body) / 20, seen[0])
        )[0]
        self._narrowest = min(map(len, body))
        self._texts = Counter(place for row in sample if len(row) == self.width for place in enumerate(row))
        self._kinds = []
        for column in range(self.width):
            kinds = Counter(_kind(row[column]) for row in body if column < len(row) and row[column])
            self._kinds.append(max(kinds, key=lambda kind: (kinds[kind], kind), default=0))

    def fits(self, row: list[str]) -> bool:
        """Whether a line is a row. In a numeric column, a figure votes for it, and a word against unless it recurs."""
        votes = [
            1 if _kind(cell) >= kind else 0 if self._texts[column, cell] >= _RUN else -1
            for column, (cell, kind) in enumerate(zip(row, self._kinds, strict=False))
            if kind and cell
        ]
        if len(row) < self._narrowest:
            return False
        if not any(votes):
            return bool(votes) or any(self._texts[place] > 1 for place in enumerate(row))
        return sum(votes) > 0 or (sum(votes) == 0 and votes[0] >= 0)


def _kind(cell: str) -> int:
    """2 for a number, 1 for the like of a date, and 0 for a word."""
    return 2 if number(cell) is not None and cell[-1].isdigit() else int(bool(_FIGURE.match(cell)))


def find_layout(text: str, is_name: Callable[[str], object], *, one_column: bool = False) -> Layout | None:
    """The layout of the table in a text; None if there are no rows.

    `is_name` recognises the names of the columns that matter. `one_column` makes 0,5 one number.
    """
    head, tail = text[: text.find("\n", _SAMPLE) + 1 or None], text[text.rfind("\n", 0, -_SAMPLE) + 1 :]
    centre = len(text) // 2
    middle = meaningful_lines(text[max(centre - _SAMPLE, 0) : centre + _SAMPLE])
    if not (body := middle[(len(middle) + 1) // 3 : len(middle) - len(middle) // 4]):
        return None
    separator = separator_of(body)
    if one_column and all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?\s*", line) for line in body):
        separator = "," if re.search(r"^[^\W\d][^,\n]*, ?[^\W\d][^,\n]*\n[-\d]", head, re.MULTILINE) else ";"

    def cells(line: str) -> list[str]:
        is_comment = _COMMENT.match(line) and not ERROR_CELL.match(line)
        plain = plain_signs(_COMMENT.sub("", line, 1) if is_comment else line)
        return [cell.strip() for cell in split_cells([plain], separator)[0]]

    shape = _Shape(list(map(cells, body)), list(map(cells, middle)))
    above, below = head.split("\n"), tail.split("\n")
    is_row = [
        [bool(meaningful_lines(line)) and shape.fits(cells(line)) for line in lines]
        for lines in (above, below)
    ]
    if not any(is_row[0]) or not any(is_row[1]):
        return None

    def names(lines: Sequence[str], rows: Sequence[bool]) -> dict[int, list[str]]:
        """The lines before the first run of rows that could be a header."""
        meant = [index for index, line in enumerate(lines) if meaningful_lines(line)]
        runs = (index for at, index in enumerate(meant) if all(rows[each] for each in meant[at : at + _RUN]))
        found = {index: cells(lines[index]) for index in range(next(runs, 0)) if not rows[index]}
        return {
            index: row
            for index, row in found.items()
            if any(row) and len(row) >= min(shape.width, 2) and not any(_kind(cell) == 2 for cell in row)
        }

    headers = names(above, is_row[0])
    place, header = _header(headers, above, shape.width, is_name)
    first = is_row[0].index(True, place + 1)
    # A row or two under other names are a summary.
    summaries = [
        at for at, row in names(below[::-1], is_row[1][::-1]).items() if len(row) > 1 and row != header
    ]
    rest = max(summaries, default=0) if sum(is_row[1]) > 2 * _RUN else 0
    last = len(below) - is_row[1][::-1].index(True, rest)
    units = headers.get(place + 1) if header and len(headers.get(place + 1, ())) == len(header) else None
    empty = _are_rows(above[first : len(above) - is_row[0][::-1].index(True)])
    while empty and first > place + 1 and _EMPTY_ROW.match(above[first - 1]):
        first -= 1
    while empty and last < len(below) and _EMPTY_ROW.match(below[last]):
        last += 1
    span = _length(above[:first]), len(text) - _length(below[last:])
    around = [line for at, line in enumerate(above[:first]) if not place <= at <= place + bool(units)]
    around = list(filter(str.strip, around + below[last:]))
    return Layout(
        header, units, separator, shape.width, around, text, _length(above[: place + 1]), span, empty
    )


def passed_over(others: Sequence[str]) -> list[str]:
    """A note on lines that were not taken for rows, unless all are comments."""
    if not (lines := meaningful_lines("\n".join(others))):
        return []
    count = "1 line that is no row" if len(lines) == 1 else f"{len(lines)} lines that are no rows"
    return [f'passed over {count}, such as "{lines[-1].strip():.60}".']


def _are_rows(lines: Sequence[str]) -> bool:
    """Whether empty lines like `,,` are rows of the table: too many and too irregular to be mere spacing."""
    places = [at for at, line in enumerate(lines) if _EMPTY_ROW.match(line)]
    return len(places) > len(lines) / 20 and len({b - a for a, b in itertools.pairwise(places)}) > 1


def _length(lines: Sequence[str]) -> int:
    return sum(len(line) + 1 for line in lines)


def _header(
    found: dict[int, list[str]], lines: Sequence[str], width: int, is_name: Callable[[str], object]
) -> tuple[int, list[str] | None]:
    """The header's index and cells: the likeliest line, and the lowest of equals. A comment needs known names."""
    likeness, known = {}, {}
    for index, row in found.items():
        spaced = re.split(r"\s{2,}", lines[index].strip())  # names that hold spaces
        found[index] = row = spaced if len(spaced) == width < len(row) else row
        known[index] = sum(bool(is_name(cell)) and not _PROSE.search(cell) for cell in row)
        if meaningful_lines(lines[index]) or (len(row) == width and known[index] >= min(width, 2)):
            likeness[index] = len(row) == width, not any(map(_PROSE.search, row)), known[index] > 0
    if not likeness:
        return -1, None
    best = max(likeness, key=lambda index: (sum(likeness[index]), likeness[index], index))
    is_units = width > 1 and likeness.get(best - 1) == likeness[best] and known[best - 1] > known[best]
    return best - is_units, found[best - is_units]
