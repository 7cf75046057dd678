"""A link that replays a recording."""

from collections.abc import Iterator
from dataclasses import replace

from runtime.model.link.interface import Fate, Link, Recording


class Recorded(Link):
    """It starts again when it runs out. Its chances are those of `model`."""

    def __init__(self, recording: Recording, model: Link) -> None:
        self._recording, self.odds = recording, replace(model.odds, recording=recording)

    def fates(self, seed: int) -> Iterator[Fate]:
        while True:
            for theta, delivered in zip(
                self._recording.states.data, self._recording.delivered.data, strict=True
            ):
                yield Fate(theta, bool(delivered))
