"""`fadeloop init`."""

from typing import Annotated, Any

import tomlkit
import typer

from fadeloop.cli.common import DEFAULT_SCENARIO, Json, Overrides, load_scenario
from fadeloop.cli.streams import print_json
from runtime.errors import InputError, suggestion
from runtime.scenario.layers import BUILT_INS, UNSET, parse_override


def command(
    built_in: Annotated[str, typer.Argument(metavar="[BUILT-IN]")] = DEFAULT_SCENARIO,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    if built_in not in BUILT_INS:
        raise InputError(f"{built_in} is not a built-in scenario. {suggestion(built_in, BUILT_INS)}")
    load_scenario(built_in, overrides)
    document = tomlkit.parse(BUILT_INS[built_in].read_text(encoding="utf-8"))
    for key, value in map(parse_override, overrides or ()):
        *path, name = key.split(".")
        table: Any = document
        for part in path:
            table = table.setdefault(part, tomlkit.table())
        if value == UNSET:
            table.pop(name, None)
        else:
            table[name] = value
    if as_json:
        print_json(document.unwrap())
    else:
        print(tomlkit.dumps(document), end="")
