"""How messages name the options for reading a log: as flags of `channel fit`, or as keys of a scenario."""

import json
import shlex
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_PATTERN_EXAMPLE = r"got (?P<seq>\d+) at (?P<rssi>-?\d+)"


class OptionNames(NamedTuple):
    """Spells options for messages: as keys of `table`, such as `emulator.trace_options`, or as flags if it is None."""

    table: str | None = None

    def of(self, option: str) -> str:
        """The option's name alone."""
        return f"{self.table}.{option}" if self.table else f"--{option}"

    def given(self, option: str, value: str | Sequence[str]) -> str:
        """The option with a value, or with several, as the user would type it."""
        if self.table:
            return f"{self.of(option)} = {_as_toml(value)}"
        values = [value] if isinstance(value, str) else value
        return " ".join(f"--{option} {shlex.quote(each)}" for each in values)

    def all_given(self, values: Mapping[str, str]) -> str:
        """Several options with their values."""
        if self.table:
            keys = ", ".join(f"{option} = {_as_toml(value)}" for option, value in values.items())
            return f"{self.table} = {{ {keys} }}"
        return " ".join(self.given(option, value) for option, value in values.items())

    @property
    def pattern_example(self) -> str:
        """A `pattern` for the user to adapt."""
        return self.given("pattern", _PATTERN_EXAMPLE)


FLAGS = OptionNames()


def _as_toml(value: str | Sequence[str]) -> str:
    if not isinstance(value, str):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps("off" if value == "none" else value, ensure_ascii=False)  # "none" would unset the key
