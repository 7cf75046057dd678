"""Telling the first copy of a frame from the later ones, and what they say of θ together. No I/O."""

import bisect
from collections.abc import Mapping
from typing import TypeAlias

from channel_emulator.air import Received
from runtime.limits import MAX_DELAY_TICKS
from runtime.scenario.parts import link_of
from runtime.scenario.scenario import Scenario

# Of a frame's copies, by pair. A carrier without levels gives None.
Levels: TypeAlias = Mapping[int, int | None]
_FRAMES_KEPT = 4 * MAX_DELAY_TICKS  # twice as many as can overtake a copy that is still of use


class HeardCopies:
    """The levels at which each recent frame was heard, by pair."""

    def __init__(self) -> None:
        self._levels: dict[bytes, dict[int, int | None]] = {}

    def add(self, received: Received) -> Levels:
        """Record a copy, and give its frame's levels so far. The same bytes on the same pair again are a new frame."""
        levels = self._levels.pop(received.payload, {})
        levels = {} if received.pair in levels else levels
        self._levels[received.payload] = levels = levels | {received.pair: received.level}
        if len(self._levels) > _FRAMES_KEPT:
            del self._levels[next(iter(self._levels))]
        return levels


class StateGauge:
    """Estimates θ from the signal levels of a command's copies."""

    def __init__(self, scenario: Scenario) -> None:
        self._thresholds = scenario.thresholds
        self._thetas = {
            states: theta for theta, states in enumerate(link_of(scenario).probabilities.channels)
        }

    def theta(self, levels: Levels) -> int | None:
        """θ, or None if unknown. A chain of the whole link goes by the best level; a chain of copies needs them all."""
        if self._thresholds is None or None in levels.values():
            return None
        states = sorted(bisect.bisect_right(self._thresholds, level or 0) for level in levels.values())
        return self._thetas.get(tuple(states)) if self._thetas else states[-1]
