"""Link timeouts in simulated runs: finds when a trace has been silent for too long."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fadeloop.studies.compiled import kernel
from runtime.model.arrays import Array, Flags, Integers
from runtime.model.silence import Sign, SilenceLimit, count_silence

LOST = -1  # in place of the ticks that a command takes to be heard


def first_counts(limits: Sequence[SilenceLimit], traces: int) -> Integers:
    """The counts of silent ticks before tick 0, [limit][trace]."""
    return np.repeat([[-limit.grace] for limit in limits], traces, axis=1)


def find_silences(
    limits: Sequence[SilenceLimit], sign: Sign, came: Flags, first_tick: int, counts: Integers, found: Array
) -> None:
    """Lower `found` to the tick at which a trace passes the limit on this sign, if there is one.

    `came` is [trace][tick], and `counts` carries each silence that still lasts.
    """
    for limit, running in zip(limits, counts, strict=True):
        if limit.sign == sign:
            _find(came, first_tick, limit.allowed, running, found)


def mark_heard(heard: Flags, transit: NDArray[np.int8]) -> None:
    """Set the tick at which each command is heard. Both are [trace][tick], and `transit` goes by sample."""
    traces, ticks = np.nonzero(transit != LOST)
    heard[traces, ticks + transit[traces, ticks]] = True


@kernel(nogil=True)
def _find(came: Flags, first_tick: int, allowed: int, running: Integers, found: Array) -> None:
    for trace in range(len(came)):
        silent = running[trace]
        for k in range(came.shape[1]):
            silent, is_over = count_silence(silent, came[trace, k], allowed)
            if is_over:
                found[trace] = min(found[trace], first_tick + k)
        running[trace] = silent
