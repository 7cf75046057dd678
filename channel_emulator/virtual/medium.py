"""The air between virtual radios: the scenario's link, one step each tick."""

import itertools
import math
import random
import threading

from channel_emulator.air import tick_of
from channel_emulator.radio.spinel import MAC_HEADER
from runtime.model.link.interface import TickOutcome
from runtime.scenario.channel_table import build_channel
from runtime.scenario.parts import link_of
from runtime.scenario.radio_table import pairs_of
from runtime.scenario.scenario import Scenario, timing_of

_BAND = 6  # dB between the thresholds that are made up for a scenario without any
_RCP_SIGNAL = -70  # dBm; it stays fixed, and the noise carries the channel's state
_CATCH_UP = 1000  # chain steps at most after a pause, so that it cannot stall the radios


def made_up_thresholds(states: int, family: str) -> list[float]:
    """Thresholds for a scenario that has none: RSSI for an XBee, and signal over noise for an RCP."""
    width = max(1, min(_BAND, 50 // states))
    return [float((-90 if family == "xbee" else -3) + width * index) for index in range(states - 1)]


def _level_between(low: float, high: float) -> int:
    """A level within a band, not 0 if possible: noise that equals the signal marks a radio that cannot sample it."""
    return int((low + high) // 2) or int(high > 1)


class Medium:
    """The simulated air. Both directions see the same channel state, and each packet has its own random draw.

    With `channel.copies` each pair has a state of its own. Otherwise the chain is of all pairs together, and they
    share its state and its deliveries.
    """

    def __init__(self, scenario: Scenario, seed: int, family: str = "xbee") -> None:
        """`family` is that of the virtual radios, which decides what their levels are."""
        link, settings = link_of(scenario), scenario.settings
        one, pairs = build_channel(settings.channel, settings.rate_hz, []), len(pairs_of(settings))
        self.states = one.states  # that the thresholds separate
        cuts = list(scenario.thresholds or made_up_thresholds(one.states, family)) or [
            -60 if family == "xbee" else 20
        ]
        edges = [cuts[0] - _BAND, *cuts, cuts[-1] + _BAND]
        self._levels = [_level_between(low, high) for low, high in itertools.pairwise(edges)]
        shared = link.probabilities.frame if pairs == 1 else 1 - (1 - link.probabilities.frame) ** (1 / pairs)
        self._delivery, self._rate = (
            (one.delivery if link.probabilities.channels else shared).tolist(),
            settings.rate_hz,
        )
        self._outcomes, self._draw = link.outcomes(seed), random.Random(f"air {seed}").random
        self._by_noise, self._timing = family != "xbee", timing_of(scenario)
        self._outcome, self._tick, self._turn = TickOutcome(0, True), -math.inf, threading.Lock()
        self._stepped: float | None = None  # in periods

    def _state(self, now: float, pair: int, tick: int | None = None) -> int:
        with self._turn:  # each pair has a thread
            self._step(now, tick)
            return self._outcome.states[pair] if self._outcome.states else self._outcome.theta

    def _step(self, now: float, tick: int | None) -> None:
        """Step the chain: once per tick, wherever its frames fall in time, or by the clock when there are no ticks."""
        periods = now * self._rate
        if tick is not None and not tick <= self._tick <= self._timing.due_tick(tick) + 1:
            steps, self._tick, self._stepped = 1, tick, periods + 0.5
        else:
            steps = 1 if self._stepped is None else max(int(periods - self._stepped), 0)
            self._stepped = periods if self._stepped is None else self._stepped + steps
        for outcome in itertools.islice(self._outcomes, min(steps, _CATCH_UP)):
            self._outcome = outcome

    def noise(self, now: float, pair: int = 0) -> int:
        """The noise level that an RCP would sample now, in dBm."""
        return _RCP_SIGNAL - self._levels[self._state(now, pair)]

    def arrival_state(self, now: float, tick: int | None, pair: int) -> int | None:
        """The channel state in which a packet sent now arrives; None if it is lost."""
        theta = self._state(now, pair, tick)
        return theta if self._draw() < self._delivery[theta] else None

    def rssi(self, now: float, data: bytes, pair: int = 0) -> int | None:
        """The RSSI of a packet sent now; None if it is lost."""
        theta = self.arrival_state(now, tick_of(data[MAC_HEADER.size :] if self._by_noise else data), pair)
        if theta is None:
            return None
        return _RCP_SIGNAL if self._by_noise else self._levels[theta]
