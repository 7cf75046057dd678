"""Samples cross a link of their own. A lost one costs no command, as the controller predicts across it."""

from collections.abc import Iterator
from dataclasses import replace

from runtime.model.link.interface import Link, TickOutcome, Way

_OTHER_SEEDS = 2**63  # above every run's, so that the two links are independent


class SeparateSamples(Link):
    """Two independent links: `inner` carries the commands and the acknowledgements, and `samples` the samples."""

    def __init__(self, inner: Link, samples: Link) -> None:
        self._inner, self._samples, self.probabilities = (
            inner,
            samples,
            replace(inner.probabilities, sensor=samples),
        )

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        for outcome, sample in zip(
            self._inner.outcomes(seed), self._samples.outcomes(seed + _OTHER_SEEDS), strict=True
        ):
            yield outcome._replace(sampled=sample.delivered)

    def delays(self, seed: int, to: Way) -> Iterator[list[float]] | None:
        return self._inner.delays(seed, to)
