"""How a link changed while it was surveyed."""

import itertools
from typing import NamedTuple

import numpy as np

from channel_emulator.fitting.trace import Trace

_STRETCHES = 6


class LinkStretch(NamedTuple):
    """One stretch of a survey. Lengths are in packets."""

    packets: int
    loss_rate: float
    longest_burst: int


def drift_of(trace: Trace) -> list[LinkStretch]:
    """The trace in equal stretches, in order. A burst belongs whole to each stretch that it touches."""
    edges = np.unique(np.linspace(0, len(trace), _STRETCHES + 1).round().astype(int))
    firsts, lasts = trace.burst_edges()
    lengths = lasts - firsts + 1
    return [
        LinkStretch(
            int(stop - start),
            1 - float(trace.delivered[start:stop].mean()),
            int(lengths[(start <= lasts) & (firsts < stop)].max(initial=0)),
        )
        for start, stop in itertools.pairwise(edges)
    ]
