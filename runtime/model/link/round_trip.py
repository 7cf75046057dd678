"""Samples cross the same link as commands, in the same fade. Without a sample there is no command."""

import random
from collections.abc import Iterator
from dataclasses import replace

from runtime.model.link.interface import Link, TickOutcome


class RoundTrip(Link):
    """A link on which sample and command must both arrive, so a state's delivery probability d becomes d²."""

    def __init__(self, inner: Link) -> None:
        self._inner, probabilities = inner, inner.probabilities
        both = replace(probabilities.channel, delivery=probabilities.channel.delivery * probabilities.frame)
        self.probabilities = replace(probabilities, channel=both, sample=probabilities.frame)

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        chances, draw = self.probabilities.sample.tolist(), random.Random(f"samples {seed}").random
        recording, before = self.probabilities.recording, True
        for outcome in self._inner.outcomes(seed):
            if not recording:
                sampled = draw() < chances[outcome.theta]
            else:
                # A recording of one direction has one frame a tick, so the sample takes the outcome of the frame
                # before. That is right for independent losses, and errs toward the risk for bursts.
                sampled = outcome.sampled if recording.round_trip else before
            yield outcome._replace(delivered=outcome.delivered and sampled, sampled=sampled)
            before = outcome.delivered
