"""The emulator's impairments: messages are delayed, duplicated and reordered, and acknowledgements are lost."""

import random
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from runtime.model.link.interface import Link, TickOutcome, Way
from runtime.model.timing import Timing

_REORDER_TICKS = 1.1  # just over a tick, so that the next message overtakes
_LEAST_ON_TIME = 1e-12  # the maths needs some chance of a delivery
_LONGEST_LAG = 16  # ticks; the probabilities count a later acknowledgement as lost


class Impairments(NamedTuple):
    """The impairments that `[emulator]` sets. `delay` and `jitter` are seconds each way; the rest are probabilities."""

    delay: float
    jitter: float
    duplicate: float
    reorder: float
    ack_loss: float


class ImpairedLink(Link):
    """A link with impairments added. A command that misses its deadline is a drop, and brings no θ."""

    def __init__(self, inner: Link, impairments: Impairments, timing: Timing) -> None:
        self._inner, self._impairments, self._legs, probabilities = (
            inner,
            impairments,
            timing.legs,
            inner.probabilities,
        )
        period, lead = timing.period, timing.lead
        self._overtaken = _REORDER_TICKS * period + impairments.jitter
        under_way = [self._misses(lead + ticks * period, timing.legs) for ticks in range(timing.delay + 1)]
        late, arrives = under_way[-1], probabilities.channel.delivery
        applied = arrives * max(1 - late, _LEAST_ON_TIME)
        # Of the ticks without a command, those whose frame came in time show θ.
        in_time = np.divide(
            (1 - arrives) * (1 - late), 1 - applied, out=np.ones_like(applied), where=applied < 1
        )
        # An acknowledgement leaves at its deadline, and is wanted at the next sample.
        missed = [self._misses((lag + 1) * period - lead, 1) for lag in range(_LONGEST_LAG)]
        lags = -np.diff([1.0, *missed]) * (1 - impairments.ack_loss)
        self.probabilities = replace(
            probabilities,
            channel=replace(probabilities.channel, delivery=applied),
            measured=probabilities.measured * np.column_stack([in_time, np.ones_like(applied)]),
            ack=probabilities.ack[:, :1] * lags[: np.flatnonzero(lags).max(initial=0) + 1],
            late=late,
            transit=-np.diff([1.0, *under_way]) / (1 - late) if late < 1 else (1.0,),
        )

    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        return self._inner.outcomes(seed)

    def delays(self, seed: int, to: Way) -> Iterator[list[float]]:
        delay, jitter, duplicate, reorder, ack_loss = self._impairments
        draw, legs = random.Random(f"to {to} {seed}").random, self._legs if to == "actuator" else 1
        while True:
            lost = to == "controller" and draw() < ack_loss
            yield [
                sum(delay + jitter * draw() for _ in range(legs)) + self._overtaken * (draw() < reorder)
                for _ in range(0 if lost else 2 if draw() < duplicate else 1)
            ]

    def _misses(self, seconds: float, legs: int) -> float:
        """The chance that no copy of a message has come within this time."""
        duplicate, reorder = self._impairments.duplicate, self._impairments.reorder
        prompt, overtaken = (self._slower(each, legs) for each in (seconds, seconds - self._overtaken))
        one = prompt + reorder * (overtaken - prompt)
        return one + duplicate * (one**2 - one)  # each copy has its own delay

    def _slower(self, seconds: float, legs: int) -> float:
        """The chance that one or two legs, each with a uniform jitter, take longer than this."""
        spare, jitter = seconds - legs * self._impairments.delay, self._impairments.jitter
        if not jitter:
            return float(spare < 0)
        share = min(max(spare / (legs * jitter), 0.0), 1.0)
        return 1 - share if legs == 1 else 1 - 2 * share**2 if share < 0.5 else 2 * (1 - share) ** 2
