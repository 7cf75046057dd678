"""`fadeloop keys`."""

from pathlib import Path
from typing import Annotated

import typer

from fadeloop.cli.common import DEFAULT_SCENARIO, Json, Overrides, load_scenario
from fadeloop.cli.streams import print_json
from runtime.transport.keys import make_keys


def command(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: keys/")] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    folder = out or Path(load_scenario(DEFAULT_SCENARIO, overrides).settings.network.keys)
    made = make_keys(folder)
    if as_json:
        print_json({"folder": str(folder), "made": list(map(str, made))})
    else:
        print(
            f"Made {len(made)} keys in {folder}. Give each host every .pub file, and only the .key files it needs:"
        )
        print(
            "those of its own nodes, and radio.key if it runs a bridge. For `run --side`, radio.key is enough."
        )
