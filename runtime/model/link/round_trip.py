"""Samples cross the same link as commands, in the same fade. Without a sample there is no command."""

import random
from collections.abc import Iterator
from dataclasses import replace

from runtime.model.link.interface import Fate, Link


class RoundTrip(Link):
    """Both frames must arrive, so a state that delivers with d now does with d²."""

    def __init__(self, inner: Link) -> None:
        self._inner, odds = inner, inner.odds
        both = replace(odds.channel, delivery=odds.channel.delivery * odds.frame)
        self.odds = replace(odds, channel=both, sample=odds.frame)

    def fates(self, seed: int) -> Iterator[Fate]:
        chances, draw = self.odds.sample.tolist(), random.Random(f"samples {seed}").random
        recording, before = self.odds.recording, True
        for fate in self._inner.fates(seed):
            if not recording:
                sampled = draw() < chances[fate.theta]
            else:
                # A recording of one direction has one frame a tick, so the sample meets the fate of the frame
                # before. That is right for independent losses, and errs toward the risk for bursts.
                sampled = fate.sampled if recording.round_trip else before
            yield fate._replace(delivered=fate.delivered and sampled, sampled=sampled)
            before = fate.delivered
