"""The value of a matrix in MATLAB's or NumPy's notation. A fixed grammar is parsed; nothing is run as code."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from runtime.errors import InputError
from runtime.limits import MAX_MATRIX_ENTRIES
from runtime.model.arrays import Array

NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?\d++)?"
_TOKEN = re.compile(
    rf"""(?P<gap>[^\S\n]++|[%#].*|\\\n)|(?P<dots>\.\.\..*\n?|…)|(?P<number>(?!\d++\.\.\.){NUMBER}|\d++)
    |(?P<name>[^\W\d]\w*+(?:\.(?!T\b)[^\W\d]\w*+)*+)|(?P<string>(?<![\w\])'.])'[^'\n]*+'|"[^"\n]*+")
    |(?P<sign>\*\*|\.['T]|[=~<>!]=|[\s\S])""",
    re.VERBOSE,
)
_MOST_TOKENS = 4 * MAX_MATRIX_ENTRIES  # a sign, a number and a comma for each entry, and brackets
_MOST_BUILT = 100 * MAX_MATRIX_ENTRIES  # entries over all the steps of one text
_DEEPEST = 30
_CONSTANTS = {"pi": math.pi, "π": math.pi, "inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}
_MODULES = ("np.", "numpy.", "math.")
_FORMS = 'Write [[1, 0], [0, 1]] or "[1 0; 0 1]", or name a .mat, .npz, .xlsx or .csv file.'


class Token(NamedTuple):
    """A number, name, string or sign, and whether a space stands before it."""

    kind: str
    text: str
    spaced: bool


class _Row(NamedTuple):
    entries: list[Array]
    decimal_width: int  # if each comma between digits were a decimal mark
    doubtful: str  # its text, if it has such a comma and spaces too


_END = Token("end", "", spaced=False)


def no_matrix(problem: str) -> InputError:
    """The error for text that is outside the grammar."""
    return InputError(f"is no matrix: {problem}. {_FORMS}")


def too_large() -> InputError:
    """The error for a matrix that is larger than any allowed model needs."""
    return InputError(f"has over {MAX_MATRIX_ENTRIES} entries. Reduce the model.")


def plain_number(text: str) -> float:
    """The value of text that matches NUMBER, with Fortran's exponent too."""
    return float(text.lower().replace("d", "e"))


def spelt(tokens: Sequence[Token]) -> str:
    """The tokens as they were written."""
    return "".join((" " if token.spaced else "") + token.text for token in tokens).strip()


def tokenize(text: str, *, numpy: bool) -> list[Token]:
    """The text's tokens, without comments and line continuations."""
    tokens: list[Token] = []
    spaced = False
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        if kind == "dots" and (numpy or re.fullmatch(r"…|(?=.*\d)[-+\d.e,;\s\[\]]*", match[0])):
            raise InputError(
                'has "..." where entries were left out in printing. Save it with numpy.save, or print it in full.'
            )
        if kind not in ("gap", "dots"):
            tokens.append(Token(kind, match[0], spaced))
        spaced = kind in ("gap", "dots")
        if len(tokens) > _MOST_TOKENS:
            raise too_large()
    return tokens


@dataclass
class Parser:
    """Reads the expressions of one text. Every value is a 2-D array, and is bounded before it is built."""

    numpy: bool  # inner brackets are rows, not blocks side by side
    known: Mapping[str, Array | InputError]
    _tokens: Sequence[Token] = ()
    _at: int = 0
    _depth: int = 0
    _built: int = 0

    def read(self, tokens: Sequence[Token]) -> Array:
        """The value of one expression, or of rows without brackets."""
        self._tokens, self._at, self._depth = [*tokens, _END, _END], 0, 0
        with np.errstate(all="ignore"):  # what is not finite is refused with its key
            return self._rows("")

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self, *texts: str) -> str | None:
        text = self._next.text
        if text not in texts:
            return None
        self._at += 1
        return text

    def _unexpected(self) -> InputError:
        if self._next is _END:
            return no_matrix("it ends too soon, or a bracket is not closed")
        return no_matrix(f"{self._next.text!r:.30} is not understood where it stands")

    def _allow(self, entries: int) -> None:
        self._built += entries
        if entries > MAX_MATRIX_ENTRIES or self._built > _MOST_BUILT:
            raise too_large()

    def _entries(self, closer: str) -> list[list[Array]]:
        """The rows up to `closer`. A comma as in 1,5 is refused if it could as well be a decimal mark."""
        rows: list[_Row] = []
        entries = 0
        while self._take(closer) is None:
            if not self._take(";", "\n"):
                rows.append(self._row(closer))
                entries += sum(entry.size for entry in rows[-1].entries)
            if entries > MAX_MATRIX_ENTRIES:
                raise too_large()
        self._allow(entries)
        written = next(filter(None, (row.doubtful for row in rows)), None)
        if written and len({row.decimal_width for row in rows}) == 1:
            apart, decimal = re.sub(", ?", " ", written), re.sub(r"(?<=\d),(?=\d)", ".", written)
            raise InputError(
                f'has both commas and spaces in "{written:.60}". Write "{apart:.60}" if the commas separate '
                f'numbers, or "{decimal:.60}" if they are decimal marks. Use no thousands separators.'
            )
        return [row.entries for row in rows]

    def _rows(self, closer: str) -> Array:
        """Entries up to `closer`, joined into one matrix."""
        nested = self._next.text == "["
        rows = self._entries(closer)
        if not rows:
            raise no_matrix("it is empty")
        if self.numpy and closer:
            flat = [entry for row in rows for entry in row]
            if any(len(entry) > 1 if nested else entry.size > 1 for entry in flat):
                raise no_matrix("its brackets are not those of rows of numbers")
            rows = [[entry] for entry in flat] if nested else [flat]
        try:
            return np.vstack([np.hstack(row) for row in rows])
        except ValueError:
            raise InputError("has rows of different lengths; give every row the same length.") from None

    def _row(self, closer: str) -> _Row:
        row: list[Array] = []
        start, size, decimal_commas = self._at, 0, 0
        commas = spaces = False
        while True:
            row.append(self._sum(in_row=True))
            if (size := size + row[-1].size) > MAX_MATRIX_ENTRIES:
                raise too_large()
            before = self._tokens[self._at - 1]
            comma = self._take(",")
            after = self._next
            if after.text in (closer, ";", "\n"):
                break
            if comma and after.text == ",":
                raise InputError("has an empty entry between two commas. Write 0 where zero is meant.")
            if not comma and not after.spaced:
                raise self._unexpected()
            if comma and before.text.isdigit() and after.text[:1].isdigit() and not after.spaced:
                decimal_commas += 1
                spaces |= bool(re.match(r"0\d", after.text))
            commas, spaces = commas or bool(comma), spaces or not comma
        if spaces and commas and self.numpy:
            raise no_matrix("it separates numbers by both commas and spaces, or has a decimal comma")
        if not closer and self._tokens[start + 1].text == "*" and len(row) > 1:
            raise no_matrix("it is not clear what its factor multiplies")
        doubtful = spelt(self._tokens[start : self._at]) if spaces and decimal_commas else ""
        return _Row(row, sum(entry.shape[1] for entry in row) - decimal_commas, doubtful)

    def _sum(self, *, in_row: bool) -> Array:
        value = self._product(in_row)
        while self._next.text in ("+", "-"):
            if in_row and self._next.spaced and not self._tokens[self._at + 1].spaced:
                break  # [1 -2] has two entries
            sign = -1 if self._take("+", "-") == "-" else 1
            other = self._product(in_row)
            if value.shape != other.shape and 1 not in (value.size, other.size):
                raise no_matrix("it adds matrices of different sizes")
            value = value + sign * other
            self._allow(value.size)
        return value

    def _product(self, in_row: bool) -> Array:
        value = self._signed(in_row)
        while operator := self._take("*", "/"):
            other = self._signed(in_row)
            if other.size > 1 and (operator == "/" or value.size > 1):
                raise no_matrix("a matrix may be multiplied or divided only by a number")
            if operator == "/" and not other.any():
                raise no_matrix("it divides by zero")
            value = value * other if operator == "*" else value / other
            self._allow(value.size)
        return value

    def _signed(self, in_row: bool) -> Array:
        sign = self._take("+", "-")
        value = self._operand(in_row)
        if self._take("^", "**"):
            negative = self._take("+", "-") == "-"
            exponent = self._operand(in_row)
            if value.size > 1 or exponent.size > 1:
                raise no_matrix("only a number may be raised to a power")
            value = value ** (-exponent if negative else exponent)
        return -value if sign == "-" else value

    def _operand(self, in_row: bool) -> Array:
        token = self._next
        self._depth += 1
        if self._depth > _DEEPEST:
            raise no_matrix("its brackets are nested too deeply")
        if token.kind == "number":
            self._at += 1
            value = np.array([[plain_number(token.text)]])
        elif token.kind == "name":
            self._at += 1
            called = not (in_row and self._next.spaced) and self._take("(")
            value = self._call(token.text) if called else self._named(token.text)
        elif self._take("["):
            value = self._rows("]")
        elif self._take("("):
            value = self._sum(in_row=False)
            if not self._take(")"):
                raise self._unexpected()
        else:
            raise self._unexpected()
        while self._take("'", ".'", ".T"):
            value = value.T
        self._depth -= 1
        return value

    def _named(self, name: str) -> Array:
        value = self.known.get(name)
        if isinstance(value, InputError):
            raise InputError(str(value))
        if value is not None:
            return value
        if _unqualified(name) not in _CONSTANTS:
            raise no_matrix(f"{name!r:.40} has no value")
        return np.array([[_CONSTANTS[_unqualified(name)]]])

    def _call(self, name: str) -> Array:
        function = "" if name in self.known else _unqualified(name)
        if function in ("eye", "identity", "zeros", "ones"):
            return self._filled(function, vector=function != name and function in ("zeros", "ones"))
        if function not in ("array", "asarray", "matrix", "diag", "sqrt"):
            raise no_matrix(f"{name:.40}(…) is not read, as nothing is run as code")
        if function == "diag":
            return self._diagonal()
        value = self._only_argument()
        self._allow(value.size)
        return np.sqrt(value) if function == "sqrt" else value

    def _diagonal(self) -> Array:
        """The value of diag(…), given one vector, or a list of numbers as papers write it: diag(1, 2, 3)."""
        rows = self._entries(")")
        entries = [entry for row in rows for entry in row]
        listed = all(entry.size == 1 for entry in entries) and len(rows) in (1, len(entries))
        if not entries or not (listed or (len(entries) == 1 and 1 in entries[0].shape)):
            raise no_matrix("diag takes one row of numbers")
        self._allow(np.size(entries) ** 2)
        return np.diag(np.ravel(entries))

    def _only_argument(self) -> Array:
        value = self._sum(in_row=False)
        if self._take(",") and self._take("dtype") and self._take("="):
            if not re.fullmatch(r"float\d*|double", _unqualified(self._next.text)):
                raise self._unexpected()
            self._at += 1
        if not self._take(")"):
            raise self._unexpected()
        return value

    def _filled(self, function: str, *, vector: bool) -> Array:
        as_tuple = self._take("(")
        sizes = self._rows(")").ravel()
        if as_tuple and not self._take(")"):
            raise self._unexpected()
        if len(sizes) > 2 or not all(size >= 1 and size.is_integer() for size in sizes):
            raise no_matrix(f"{function} takes one or two whole numbers above 0")
        height, width = 1 if vector and len(sizes) == 1 else int(sizes[0]), int(sizes[-1])
        self._allow(height * width)
        if function in ("eye", "identity"):
            return np.eye(height, width)
        return np.full((height, width), float(function == "ones"))


def _unqualified(name: str) -> str:
    return name.partition(".")[2] if name.startswith(_MODULES) else name
