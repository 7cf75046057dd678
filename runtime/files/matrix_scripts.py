"""The matrices that a piece of text or a MATLAB script assigns, by name."""

import re
from collections.abc import Iterator

from runtime.errors import InputError
from runtime.files.matrix_notation import Parser, Token, spelt, tokenize
from runtime.model.arrays import Array

_OPENERS = {"if", "for", "parfor", "while", "switch", "try", "do", "function", "def"}
_CLOSERS = {"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction", "until"}
_KEYWORDS = _OPENERS | _CLOSERS | {"return", "else", "otherwise", "catch", "break", "continue"}
_HARMLESS = {
    "clear",
    "clearvars",
    "clc",
    "clf",
    "close",
    "format",
    "figure",
    "hold",
    "grid",
    "drawnow",
    "tic",
    "toc",
    "import",
    "from",
    "print",
}
_MAY_ASSIGN = {
    "load",
    "run",
    "source",
    "eval",
    "evalc",
    "evalin",
    "assignin",
    "exec",
    "syms",
    "global",
    "uiimport",
}
_MOST_NAMES = 500  # far above a script that sets up a model; keeps the reading linear
_NUMPY_CALL = re.compile(r"\b(np|numpy)\.|\b(array|matrix)\(")


def read_assignments(text: str, *, matlab: bool = False) -> dict[str, Array | InputError]:
    """Each name's last value, or why that is not known. A matrix with no name is under "".

    `matlab` settles that [[1 2] [3 4]] is one row, where NumPy would mean two.
    """
    text = _without_block_comments(text.replace("−", "-"))
    code = re.sub(r"[%#].*", "", text)
    nested = bool(re.search(r"\[\s*+\[", code)) and ";" not in code.strip().rstrip(";")
    nested |= bool(re.search(r"\]\s*+,\s*+\[", code) and re.search(r"\[\s*+\[[^\[\];]*+\]", code))
    numpy = not matlab and (nested or bool(_NUMPY_CALL.search(code)))
    tokens = tokenize(text, numpy=numpy)
    statements = list(_statements(tokens, numpy, matlab))
    known: dict[str, Array | InputError] = {}
    parser = Parser(numpy, known)
    assignments = sum(_equals_sign(statement) is not None for statement in statements)
    if not matlab and not assignments:
        return {"": parser.read(_joined(statements))}
    if not matlab and assignments == 1 and _equals_sign(statements[0]) == 1:
        return {statements[0][0].text: parser.read(_joined(statements)[2:])}  # its rows need no brackets
    _follow(statements, parser, known, matlab)
    return known


def _follow(
    statements: list[list[Token]], parser: Parser, known: dict[str, Array | InputError], matlab: bool
) -> None:
    """Track a script's assignments in `known`. What an unread or conditional statement could change becomes unknown."""
    blocks: list[list[Token]] = []
    returned: list[Token] = []
    certain: set[str] = set()
    for statement in statements:
        first, equals = statement[0], _equals_sign(statement)
        if first.text in _CLOSERS and blocks and matlab:
            blocks.pop()
        blocks += [statement for token in statement if token.text in _OPENERS]
        if any(token.text == "return" for token in statement):
            returned = statement
        branch = blocks[-1] if blocks else returned
        if equals == 1 and first.kind == "name" and not branch:
            try:
                value: Array | InputError = parser.read(statement[2:])
            except InputError as error:
                value = error
            changed = {name for name in certain if name.startswith(f"{first.text}.")}  # its old fields
            known[first.text] = value
            certain.add(first.text)
        elif equals is not None and not parser.numpy:
            targets = statement[:equals] if first.text == "[" or branch else [first]
            changed = {token.text for token in targets if token.kind == "name"}
        elif equals is None and _changes_nothing(statement, known, parser.numpy):
            continue
        else:
            changed = set(certain)
        for name in changed:
            known[name] = _depends_on(statement, branch, name)
        certain -= changed
        if len(known) > _MOST_NAMES:
            raise InputError(f"assigns over {_MOST_NAMES} names. Save the matrices in a .mat file.")


def _changes_nothing(statement: list[Token], known: dict[str, Array | InputError], numpy: bool) -> bool:
    """Whether a statement leaves the variables alone. A MATLAB function does, but a bare name may be a script."""
    first, *rest = (token.text for token in statement)
    if _MAY_ASSIGN & {first, *(rest if first in _KEYWORDS else ())} or re.search(
        r"\+\+|--", spelt(statement[:3])
    ):
        return False
    if first in ("else", "try", "otherwise", "do") and len(rest) == 1:
        first, rest = rest[0], []
    if first in _HARMLESS | _KEYWORDS:
        return True
    return (not numpy and statement[0].kind == "name") if rest else first in known


def _depends_on(statement: list[Token], branch: list[Token], name: str) -> InputError:
    under = f" after {spelt(branch[:30])!r:.60}" if branch and branch is not statement else ""
    return InputError(
        f"has {spelt(statement[:30])!r:.60}{under}, which could change {name} and is not read, "
        "as nothing is run as code. Run it yourself, and save the matrices in a .mat or .npz file."
    )


def _statements(tokens: list[Token], numpy: bool, matlab: bool) -> Iterator[list[Token]]:
    statement: list[Token] = []
    depth, broken = 0, False
    for index, token in enumerate(tokens):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        ahead = tokens[index + 1 : index + 3] if token.text == "," else []
        another = len(ahead) == 2 and (ahead[1].text == "=" or (matlab and ahead[0].kind == "name"))
        if token.text == "\n" and ((numpy and depth) or (statement and statement[-1].text == "=")):
            broken = True
        elif depth == 0 and (token.text in (";", "\n") or another):
            if statement:
                yield statement
            statement = []
        else:
            statement.append(token._replace(spaced=True) if broken else token)
            broken = False
    if statement:
        yield statement


def _joined(statements: list[list[Token]]) -> list[Token]:
    return [token for statement in statements for token in (*statement, Token("sign", ";", spaced=False))]


def _equals_sign(statement: list[Token]) -> int | None:
    """Where the statement assigns, outside any brackets."""
    depth = 0
    for index, token in enumerate(statement):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if token.text == "=" and depth == 0:
            return index
    return None


def _without_block_comments(text: str) -> str:
    kept, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        if not depth:
            kept.append(line)
        elif line.strip() == "%}":
            depth -= 1
    return "\n".join(kept)
