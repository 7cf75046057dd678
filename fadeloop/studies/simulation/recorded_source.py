"""Runs cut from a link that replays a recording, so that no model stands between a link and its risk."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from fadeloop.studies.simulation.channels import ChannelSource, Traces
from runtime.model.arrays import Integers
from runtime.model.link.interface import UNKNOWN, Link


class RecordedSource:
    """Draws traces from a recording, played once through the link. Each starts at a random tick, and wraps around."""

    def __init__(self, link: Link, ticks: int) -> None:
        outcomes = itertools.chain.from_iterable(
            outcome[:3] for outcome in itertools.islice(link.outcomes(0), ticks)
        )
        self.ticks, self._outcomes = ticks, np.fromiter(outcomes, np.int8).reshape(ticks, -1).T.copy()
        self._late, recording = link.probabilities.late, link.probabilities.recording
        if recording and recording.late is not None:
            late = np.resize(recording.late, ticks)
            self._outcomes[0, late], self._outcomes[1, late] = UNKNOWN, False

    def traces(self, draw: np.random.Generator, count: int, stretches: Iterable[int]) -> Iterator[Traces]:
        """Draw `count` traces, yielding one stretch of ticks at a time."""
        starts = draw.integers(0, self.ticks, count)
        for ticks in stretches:
            yield self.cut(draw, starts, ticks)
            starts += ticks

    def cut(self, draw: np.random.Generator, starts: Integers, ticks: int) -> Traces:
        """The traces of so many ticks that begin at these ticks of the recording."""
        theta, delivered, sampled = self._outcomes.take(
            starts[:, None] + np.arange(ticks), axis=1, mode="wrap"
        )
        late = draw.random(theta.shape) < self._late
        theta[late] = UNKNOWN
        return Traces(theta, delivered.view(bool) & ~late, sampled.view(bool))


Source = ChannelSource | RecordedSource


def sources_of(link: Link) -> tuple[Source, Source | None]:
    """The source of the commands' traces, and that of the samples' if those are drawn separately.

    Two recordings play side by side in a run, and their losses may come together. So they are cut as one.
    """
    sensor = link.probabilities.sensor
    if link.probabilities.recording and sensor and sensor.probabilities.recording:
        return RecordedSource(link, max(len(each.delivered) for each in link.probabilities.recordings)), None
    return _source_of(link), _source_of(sensor) if sensor else None


def _source_of(link: Link) -> Source:
    recording = link.probabilities.recording
    return (
        RecordedSource(link, len(recording.delivered))
        if recording
        else ChannelSource(link.probabilities.channel)
    )
