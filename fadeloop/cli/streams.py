"""Standard output has a command's result, and standard error everything else."""

import json
import sys
from typing import Any

from fadeloop.reports.words.cells import printable
from runtime.files.json_values import json_safe


def say(text: str) -> None:
    """Print a line for the user on standard error, so that standard output holds only the result."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a warning on standard error."""
    say(f"warning: {text}")


def print_json(content: dict[str, Any]) -> None:
    """The one object that --json promises on standard output."""
    print(json.dumps(json_safe(content), allow_nan=False), flush=True)
