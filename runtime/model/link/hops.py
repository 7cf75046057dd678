"""Frequency hopping: several radio channels are used in turn, one a tick."""

from dataclasses import replace

import numpy as np

from runtime.model.link.chain import Chain
from runtime.model.link.interface import Link


def hopping(inner: Link, hops: int, shared: float) -> Link:
    """The link that hops over `hops` channels, each of which follows `inner`.

    P becomes s·P + (1 − s)·P^hops for s = `shared`, as a channel has moved on by `hops` ticks when it is next used. At
    s = 0 its bursts die out exactly as fast as those of independent channels, and it errs toward more risk.
    """
    channel = inner.probabilities.channel
    apart = np.linalg.matrix_power(channel.transition, hops)
    return Chain(replace(channel, transition=shared * channel.transition + (1 - shared) * apart))
