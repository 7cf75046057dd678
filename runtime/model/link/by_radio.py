"""A link of two radios, which hear nothing of a lost frame."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runtime.model.link.interface import Fate, Link


class ByRadio(Link):
    """An acknowledgement meets the same fade as its command. θ is measured on a command that arrives, if at all."""

    def __init__(self, inner: Link, *, measures: bool) -> None:
        self._inner, odds = inner, inner.odds
        measured = odds.measured * np.outer(odds.heard_whole, [False, measures])
        self.odds = replace(odds, measured=measured, ack=odds.frame[:, None], infers=True)

    def fates(self, seed: int) -> Iterator[Fate]:
        return self._inner.fates(seed)
