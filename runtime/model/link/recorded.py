"""A link that replays a recording."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runtime.model.link.interface import Fate, Link, Recording


class Recorded(Link):
    """It starts again when it runs out. Its chances are those of `model`."""

    def __init__(self, recording: Recording, model: Link) -> None:
        self._recording, self.odds = recording, replace(model.odds, recording=recording)

    def fates(self, seed: int) -> Iterator[Fate]:
        states, delivered, _, _, sampled = self._recording
        sampled = np.ones_like(delivered) if sampled is None else sampled
        while True:
            yield from itertools.starmap(Fate, zip(states.data, delivered.data, sampled.data, strict=True))
