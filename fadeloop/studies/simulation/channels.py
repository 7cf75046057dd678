"""Draws a link's traces in bulk from its probabilities: plainly, or with a window of each biased toward drops."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fadeloop.studies.compiled import kernel
from runtime.model.arrays import Array, ChannelStates, Flags, Integers
from runtime.model.channel import MarkovChannel
from runtime.model.link.chain import pick

FORCED = 1e-7  # not 0, so that a window still has a distribution where the channel cannot drop


class Traces(NamedTuple):
    """Some ticks of a link, [trace][tick]."""

    theta: ChannelStates
    delivered: Flags
    sampled: Flags | None = None  # None: left to the link's probabilities


class Window(NamedTuple):
    """A span of ticks biased toward drops: each delivery in it multiplies a path's probability by `penalty`."""

    length: int
    penalty: float


@kernel(nogil=True)
def _walk(tables: Array, windows: Integers, uniforms: Array, theta: ChannelStates, delivered: Flags) -> None:
    states = tables.shape[1]
    for k in range(uniforms.shape[1]):
        for trace in range(len(uniforms)):
            start, end, last_table = windows[trace, 0], windows[trace, 1], windows[trace, 2]
            table = last_table + end - k if start <= k < end else 0
            outcome = pick(tables[table, theta[trace, k]], uniforms[trace, k])
            delivered[trace, k] = outcome < states
            theta[trace, k + 1] = outcome if outcome < states else outcome - states


@kernel(nogil=True)
def _window_ratios(
    theta: ChannelStates, delivered: Flags, penalties: Array, inverse: Array, into: Array
) -> None:
    length, ticks = len(penalties) - 1, delivered.shape[1]
    for trace in range(len(into)):
        inside, total = 0, 0.0
        for k in range(ticks):
            inside += delivered[trace, k]
            if k >= length:
                inside -= delivered[trace, k - length]
            if k >= length - 1:
                total += penalties[inside] * inverse[theta[trace, k - length + 1]]
        into[trace] = total / (ticks - length + 1)


class ChannelSource:
    """Draws traces of a channel, each with at most one of these windows in it."""

    def __init__(self, channel: MarkovChannel, windows: Sequence[Window] = ()) -> None:
        self.windows, self._initial = list(windows), channel.initial
        P1, P0 = channel.delivery_matrix, channel.drop_matrix
        tables, self._totals, self._offsets = [np.hstack([P1, P0])], [], []
        for length, penalty in windows:
            # With r ticks of the window left, each move is weighted by all the paths that can follow it.
            self._offsets.append(len(tables) - 1)
            onward = np.ones(channel.states)
            for _ in range(length):
                tables.append(np.hstack([penalty * P1 * onward, P0 * onward]))
                onward = np.maximum(tables[-1].sum(axis=1), 1e-300)
            self._totals.append(onward)
        stacked = np.cumsum(tables, axis=2)
        self._tables = stacked / np.maximum(stacked[..., -1:], 1e-300)

    def first_states(self, draw: np.random.Generator, traces: int) -> ChannelStates:
        """θ before tick 0, for each trace."""
        return draw.choice(len(self._initial), traces, p=self._initial).astype(np.int8)

    def walk(
        self,
        draw: np.random.Generator,
        last: ChannelStates,
        ticks: int,
        chosen: Integers | None = None,
        starts: Integers | None = None,
    ) -> tuple[ChannelStates, Flags]:
        """Draw θ, from the tick before the first, and δ. Trace t has window `chosen[t]` at `starts[t]`; −1 is none."""
        spans = np.zeros((len(last), 3), np.int64)
        if chosen is not None and starts is not None:
            lengths = np.array([window.length for window in self.windows] + [0])
            spans[:] = np.column_stack(
                [starts, starts + lengths[chosen], np.array([*self._offsets, 0])[chosen]]
            )
        theta, delivered = np.empty((len(last), ticks + 1), np.int8), np.empty((len(last), ticks), np.bool_)
        theta[:, 0] = last
        _walk(self._tables, spans, draw.random((len(last), ticks)), theta, delivered)
        return theta, delivered

    def traces(self, draw: np.random.Generator, count: int, stretches: Iterable[int]) -> Iterator[Traces]:
        """Draw `count` unbiased traces, yielding one stretch of ticks at a time."""
        last = self.first_states(draw, count)
        for ticks in stretches:
            theta, delivered = self.walk(draw, last, ticks)
            last = theta[:, -1]
            yield Traces(theta[:, 1:], delivered)

    def ratios(self, theta: ChannelStates, delivered: Flags) -> Array:
        """Likelihood ratios, [window][path]: a path's chance with that window placed at random, over the model's.

        The last row is for no window at all.
        """
        ratios = np.ones((len(self.windows) + 1, len(theta)))
        for (length, penalty), totals, row in zip(self.windows, self._totals, ratios, strict=False):
            _window_ratios(theta, delivered, penalty ** np.arange(length + 1.0), 1 / totals, row)
        return ratios


@kernel(nogil=True)
def count_bursts(delivered: Flags, running: Integers, counts: Integers) -> None:
    """Add the bursts that end here to `counts`, by length. `running` carries each trace's open one."""
    for trace in range(len(delivered)):
        for k in range(delivered.shape[1]):
            if delivered[trace, k]:
                counts[min(running[trace], len(counts) - 1)] += 1
                running[trace] = 0
            else:
                running[trace] += 1
