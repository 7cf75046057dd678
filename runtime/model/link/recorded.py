"""A link that replays a recording."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from runtime.model.link.interface import Link, Recording, TickOutcome


class Recorded(Link):
    """A link that replays a recording, and starts again when it runs out. Its probabilities are those of `model`."""

    def __init__(self, recording: Recording, model: Link) -> None:
        self._recording, self.probabilities = recording, replace(model.probabilities, recording=recording)

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        recording = self._recording
        sampled = np.ones_like(recording.delivered) if recording.sampled is None else recording.sampled
        delays = np.zeros(len(sampled)) if recording.delays is None else recording.delays
        while True:
            ticks = zip(
                recording.states.data, recording.delivered.data, sampled.data, delays.data, strict=True
            )
            yield from (
                TickOutcome(theta, came == 1, read == 1, (), (), took) for theta, came, read, took in ticks
            )
