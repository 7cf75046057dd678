"""A link of two radios, which hear nothing of a lost frame."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runtime.model.link.interface import Link, TickOutcome


class ByRadio(Link):
    """An acknowledgement meets the same fade as its command. θ is measured on a command that arrives, if at all."""

    def __init__(self, inner: Link, *, measures: bool) -> None:
        self._inner, probabilities = inner, inner.probabilities
        measured = probabilities.measured * np.outer(probabilities.heard_whole, [False, measures])
        self.probabilities = replace(
            probabilities, measured=measured, ack=probabilities.frame[:, None], infers=True
        )

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        return self._inner.outcomes(seed)
