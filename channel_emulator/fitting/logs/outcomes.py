"""Which rows say that their packet was lost, and in which ways a log might be saying so."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from channel_emulator.fitting.logs import words
from channel_emulator.fitting.logs.cells import RECURRING, STRAY_SHARE, Column, Log
from channel_emulator.fitting.logs.counter import Placing
from channel_emulator.fitting.logs.roles import Numbering, levels_in
from runtime.errors import InputError
from runtime.files.tables import number
from runtime.model.arrays import Array

_FEW = 6  # texts; a column of outcomes or of error codes has no more
_COINCIDE = 0.8


class Mark(NamedTuple):
    """A column as `--delivered` or `--lost` reads it. With `values`, only those texts mean what the flag says."""

    flag: str
    column: Column
    values: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        """As it follows the flag."""
        return ",".join(f"{self.column.name}={value}" for value in self.values) or self.column.name


def marks_given(log: Log, flag: str, text: str | None) -> list[Mark]:
    """Those of a flag: COLUMN or COLUMN=VALUE, or several with commas between."""
    if text is None or log.is_none(text):
        return []
    if whole := next((column for column in log.columns if column.name == text), None):
        return [Mark(flag, whole)]
    values: dict[Column, tuple[str, ...]] = {}
    for name, equals, value in (part.partition("=") for part in text.split(",")):
        column = log.named(name.strip())
        if equals and not column.where(value.strip().__eq__).any():
            raise InputError(f"has no row with {name}={value}. Check --{flag}.")
        values[column] = values.get(column, ()) + (value.strip(),) * bool(equals)
    return [Mark(flag, *each) for each in values.items()]


def arrivals(mark: Mark, level: Column | None) -> Array:
    """For each row, 1 for arrived, 0 for lost, and NaN if it is unreadable."""
    flag, column, values = mark
    if values:
        return np.asarray(column.where(values.__contains__) == (flag == "delivered"), float)
    if flag == "delivered" and (column is level or _is_measurement(column)):
        numbers = column.values()
        if column is level or (
            np.count_nonzero(numbers < 0) > np.count_nonzero(numbers > 0) and not words.is_delay(column.name)
        ):
            return np.isfinite(levels_in(column, np.ones(len(numbers), bool))).astype(float)
        return (numbers > 0).astype(float)
    said = [_meaning(flag, text) for text in column.texts]
    # Where only losses are marked, a blank is an arrival.
    blank = float(flag == "lost" or (0 in said and 1 not in said))

    def meaning(text: str) -> float | None:
        found = blank if words.is_blank(text) else _meaning(flag, text)
        return 0.0 if found is None and column.texts[text] >= RECURRING and text != column.name else found

    return column.values(meaning)


def _meaning(flag: str, text: str) -> float | None:
    if said := words.verdict(text):
        return said.arrived
    if flag == "lost" and number(text):  # an error code
        return 0.0
    return truth if (truth := words.truth(text)) is None or flag == "delivered" else 1 - truth


def _is_measurement(column: Column) -> bool:
    numbers = sum(number(text) is not None for text in column.texts)
    return words.is_delay(column.name) or numbers > _FEW or not column.texts


def ways_of_marking(
    log: Log, free: Sequence[Column], level: Column | None, counter: Numbering | None
) -> list[tuple[tuple[Mark, ...], bool]]:
    """Each plausible set of columns of outcomes. With each comes whether its meaning is plain, if it is the only one."""
    gaps = counter.placing if counter and counter.placing.has_gaps else None
    sure: list[Mark] = []
    vague: list[Mark] = []  # what they mean is clear, but not that they are about packets
    unclear: list[Mark] = []
    unnamed: list[Mark] = []
    for column in filter(None, [level, *free]):
        name = words.outcome_name(column.name) if log.has_header else None
        kind, marks = (
            _measured(column, level, gaps)
            if column is level or words.is_delay(column.name)
            else _worded(column, name, log, gaps)
        )
        marks = [mark for mark in marks if not (gaps and _tells_of_gaps(mark, level, gaps))]
        {"sure": sure, "vague": vague, "unclear": unclear, "unnamed": unnamed}[kind].extend(marks)
    if sure:
        # A packet must pass its check as well as arrive. Any other two columns are rivals.
        checks = tuple(mark for mark in sure if words.is_check(mark.column.name))
        return [(tuple(sure), True), *(((*checks, mark), True) for mark in sure if mark not in checks)]
    doubts = vague + unclear or ([] if gaps else unnamed)
    return [((mark,), mark in vague) for mark in doubts] + [((), True)] * bool(
        gaps or unclear or len(vague) != 1
    )


def _measured(column: Column, level: Column | None, gaps: Placing | None) -> tuple[str, list[Mark]]:
    """A blank is a loss only where nothing else could mark one. A word like "timeout" always is."""
    mark, texts = Mark("delivered", column), column.texts or Column("", column.blocks[:50]).texts
    if said := tuple(text for text in texts if (found := words.verdict(text)) and not found.arrived):
        return "sure", [Mark("lost", column, said) if gaps else mark]
    if gaps or (missing := arrivals(mark, level) == 0).all() or not missing.any():
        return "vague", []
    is_plain = missing.mean() < 0.5 and (
        column is not level or column.where(words.is_blank)[missing].mean() > 0.5
    )
    return "vague" if is_plain else "unclear", [mark]


def _worded(
    column: Column, name: words.Verdict | None, log: Log, gaps: Placing | None
) -> tuple[str, list[Mark]]:
    texts = column.texts
    common = [
        text
        for text, count in texts.most_common()
        if count >= RECURRING or _meaning("delivered", text) is not None or words.is_blank(text)
    ]
    if not common or sum(texts[text] for text in common) < (1 - STRAY_SHARE) * log.rows:
        return "vague", []
    filled = [text for text in common if not words.is_blank(text)]
    said = [found for text in filled if (found := words.verdict(text))]
    unknown = [text for text in filled if _meaning("delivered", text) is None]
    losses = [found for found in said if not found.arrived]
    if not filled or len(unknown) > _FEW or any(number(text) is not None and "." in text for text in unknown):
        return "vague", []
    if not log.has_header and not unknown:
        ones = sum(texts[text] for text in filled if _meaning("delivered", text))
        name = words.Verdict(True, True) if said or ones >= log.rows / 2 else words.Verdict(None, False)
    if len(common) == 1:
        return "sure", [Mark("delivered", column)] * bool(
            name and name.sure and name.arrived and not unknown and not gaps
        )
    arrived = True if len(said) == len(filled) else name.arrived if name else None
    is_code = arrived is False and unknown and common[0] in ("0", "") and all(map(number, unknown))
    if arrived is None or (unknown and not is_code):
        if gaps and not (name and (losses or not unknown)):
            return "vague", []
        if not unknown:
            marks = [Mark("delivered", column), Mark("lost", column)]
        else:
            marks = [Mark("delivered", column, (text,)) for text in common[:2]]
            marks += [Mark("lost", column, (text,)) for text in common[1:] if len(common) > 2]
        return "unclear" if name or losses else "unnamed", marks * bool(
            name or losses or len(common) <= RECURRING
        )
    mark, sure_words = Mark("delivered" if arrived else "lost", column), any(found.sure for found in losses)
    if not name:
        return "vague" if sure_words else "unnamed", [mark]
    # Beside gaps, neither blanks nor a count that only rises can be taken on trust.
    by_blanks = arrived and not any(_meaning("delivered", text) == 0 for text in filled)
    weak = is_code or (gaps and (by_blanks or ((np.diff(arrivals(mark, None)) <= 0).all() and not arrived)))
    return "sure" if (name.sure or sure_words) and not weak else "vague", [mark]


def _tells_of_gaps(mark: Mark, level: Column | None, placing: Placing) -> bool:
    """A receiver may print that it missed packets before this one, or how many in all. This one still arrived."""
    after = np.diff(placing.places, prepend=0) > 1
    lost = arrivals(mark, level) == 0
    rises = np.diff(mark.column.values(), prepend=0) > 0
    return any((after & rows).sum() >= _COINCIDE * max(after.sum(), rows.sum(), 1) for rows in (lost, rises))
