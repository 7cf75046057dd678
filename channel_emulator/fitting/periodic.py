"""Outages that come at a steady period, as when Wi-Fi scans for other networks. No Markov chain has those."""

from typing import NamedTuple

import numpy as np

from channel_emulator.fitting.trace import Trace

_HELD_UP = 0.05  # seconds beyond the median delay, or that median if it is longer. A scan holds packets back
_JOINED = (0.0, 1.0, 8.0)  # seconds within which outages count as one, as a scan is many short ones
_TOLERANCE = 0.05  # of the period
_FEWEST_GAPS, _STEADY_SHARE = 3, 0.65  # that must match, as other outages fall in between
_SHORTEST_PERIOD = 10  # packets


class PeriodicOutages(NamedTuple):
    """Outages at a steady period. Times are in seconds."""

    period: float
    outages: int
    length: float  # the median


def periodic_outages(trace: Trace) -> PeriodicOutages | None:
    """The longest outages, if they come at a steady period through at least half of the trace."""
    if not (rate := trace.rate_hz):
        return None
    if (first := trace.first_delays()) is not None and np.isfinite(first).any():
        median = float(np.median(first[np.isfinite(first)]))
        trace = trace.within(median + max(_HELD_UP, median))
    firsts, lasts = trace.burst_edges()
    lengths = lasts - firsts + 1
    for least in 2 ** np.arange(int(lengths.max(initial=0)).bit_length())[::-1]:
        starts, ends = firsts[lengths >= least], lasts[lengths >= least]
        for joined in _JOINED:
            is_apart = starts[1:] - ends[:-1] > joined * rate
            begins, finishes = starts[np.append(True, is_apart)], ends[np.append(is_apart, True)]
            if len(gaps := np.diff(begins)) < _FEWEST_GAPS:
                break
            period = float(np.median(gaps))
            steady = int(np.count_nonzero(np.abs(gaps - period) <= max(_TOLERANCE * period, 1)))
            is_long = period >= max(_SHORTEST_PERIOD, 2 * joined * rate) and steady * period >= len(trace) / 2
            if is_long and steady >= max(_FEWEST_GAPS, _STEADY_SHARE * len(gaps)):
                return PeriodicOutages(
                    period / rate, steady + 1, float(np.median(finishes - begins + 1)) / rate
                )
    return None
