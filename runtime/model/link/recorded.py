"""A link that replays a recording."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runtime.model.link.interface import Link, Recording, TickOutcome


class Recorded(Link):
    """A link that replays a recording, and starts again when it runs out. Its probabilities are those of `model`."""

    def __init__(self, recording: Recording, model: Link) -> None:
        self._recording, self.probabilities = recording, replace(model.probabilities, recording=recording)

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        states, delivered, _, _, sampled = self._recording
        sampled = np.ones_like(delivered) if sampled is None else sampled
        while True:
            yield from itertools.starmap(
                TickOutcome, zip(states.data, delivered.data, sampled.data, strict=True)
            )
