"""`--tiny` runs a benchmark in seconds, to show that it still works. Its figures then mean nothing."""

import sys
from typing import TypeVar

Size = TypeVar("Size")

TINY = "--tiny" in sys.argv
if TINY:
    sys.argv.remove("--tiny")


def sized(full: Size, tiny: Size) -> Size:
    return tiny if TINY else full
