"""Changing one table of a user's scenario file, and nothing else in it."""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Item, Table, Whitespace

from runtime.errors import InputError
from runtime.files.text import read_bytes, read_text
from runtime.files.writing import replacing
from runtime.limits import MAX_SCENARIO_BYTES
from runtime.scenario.build import load

# Each keeps a byte order mark as a character, and so writes it back as it was.
_ENCODINGS = ("utf-8", "cp1252", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


def replace_table(path: Path, name: str, table: str, kept: Sequence[str] = ()) -> None:
    """Put `table`, the TOML text of `[name]`, in place of the file's own. It must load, or nothing changes.

    Comments, the encoding and the line ends are kept, and so are the keys in `kept`.
    """
    data = read_bytes(path, MAX_SCENARIO_BYTES)
    text = read_text(path, MAX_SCENARIO_BYTES)
    encoding = next((each for each in _ENCODINGS if _plain(data.decode(each, "replace")) == text), None)
    if encoding is None or "\ufffd" in text:
        raise InputError(f"{path}: has characters that could not be written back. Save it as UTF-8.")
    raw = data.decode(encoding)
    mark = "\ufeff" if raw.startswith("\ufeff") else ""
    line_end = re.search(r"\r\n?|\n", raw)
    try:
        text = mark + _with_table(text, name, table, kept).replace("\n", line_end[0] if line_end else "\n")
    except TOMLKitError as error:
        raise InputError(f"{path}: is not valid TOML: {error}. Mend it; nothing was written.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: is read-only. Allow writing, or choose another file.")
    with replacing(path.resolve()) as draft:
        draft.write_bytes(text.encode(encoding))
        shutil.copymode(path, draft)
        try:
            load(draft)
        except InputError as error:
            reason = str(error).replace(str(draft), str(path))
            raise InputError(
                f"{path} is unchanged, as it would not load with the new [{name}]. {reason}"
            ) from None


def _plain(raw: str) -> str:
    return re.sub(r"\r\n?", "\n", raw).lstrip("\ufeff").rstrip("\x1a")


def _with_table(text: str, name: str, table: str, kept: Sequence[str]) -> str:
    document = tomlkit.parse(text)
    own, given = document.unwrap().get(name), tomlkit.parse(table).unwrap()[name]
    staying = {key: own[key] for key in kept if isinstance(own, dict) and key in own and key not in given}
    table = table.rstrip("\n") + "\n" + tomlkit.dumps(staying)
    new = tomlkit.parse(table)[name]
    assert isinstance(new, Table)
    old = [item for key, item in document.body if key and key.key == name]
    if len(old) == 1 and isinstance(old[0], Table) and not old[0].is_super_table():
        for key in [key for key in old[0] if key not in new]:
            _remove(old[0], key)
        for key in new:
            old[0][key] = new.item(key)
        return tomlkit.dumps(document)
    # Dotted keys, an inline table or a sub-table alone leave no [name] to edit.
    comments = [line for item in old for line in _comments(item)]
    document.pop(name, None)
    return "\n".join([tomlkit.dumps(document).rstrip("\n"), "", *comments, table.rstrip("\n"), ""])


def _remove(table: Table, key: str) -> None:
    comments = _comments(table.item(key))
    del table[key]
    for line in comments:
        table.add(tomlkit.comment(line.removeprefix("#").strip()))


def _comments(item: object) -> list[str]:
    """The comments beside the item, and within it if it is a table."""
    if isinstance(item, Whitespace) or not isinstance(item, Item):
        return []
    inner = [each for _, each in item.value.body] if isinstance(item, Table) else []
    return ([item.trivia.comment] if item.trivia.comment else []) + [
        line for each in inner for line in _comments(each)
    ]
