"""A link of two radios. Unlike the emulator, a radio gives no notice of a lost frame."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runtime.model.link.interface import Link, TickOutcome


class ByRadio(Link):
    """A radio link: an acknowledgement meets its command's fade, and only a command that arrives can show θ."""

    def __init__(self, inner: Link, *, measures: bool) -> None:
        self._inner, probabilities = inner, inner.probabilities
        measured = probabilities.measured * np.outer(probabilities.all_copies_arrive, [False, measures])
        self.probabilities = replace(
            probabilities, measured=measured, ack=probabilities.frame[:, None], infers=True
        )

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        return self._inner.outcomes(seed)
