"""Estimating the channel state θ from acknowledgements, for when the last one was lost or did not carry θ."""

from collections.abc import MutableSequence
from typing import TypeAlias

import numpy as np

from runtime.model.arrays import Array, Matrix, Vector
from runtime.model.channel import MarkovChannel
from runtime.model.link.interface import UNKNOWN

Numbers: TypeAlias = MutableSequence[float] | Array

NEVER = -1  # the lag of a report that never arrives
_NO_TICK = -2  # the lag that marks a report of a time before tick 0
_REPORT = 3  # numbers in a report: its lag, its δ and its θ
_MAX_STEPS = 2**30  # bounds the work for a far-off tick


def weigh(belief: Numbers, delivery: Vector, delivered: float, theta: float) -> None:
    """Bayes' update, in place, of the distribution of a tick's θ by that tick's acknowledgement."""
    total = 0.0
    for state in range(len(delivery)):
        total += belief[state] * (delivery[state] if delivered else 1 - delivery[state])
    for state in range(len(delivery)):
        if theta != UNKNOWN:
            belief[state] = 1.0 if state == theta else 0.0
        elif total:  # a late command is a drop that the model may call impossible
            belief[state] *= (delivery[state] if delivered else 1 - delivery[state]) / total


class ChannelFilter:
    """A forward (hidden Markov) filter that estimates θ. Reports must come in tick order; older ones are ignored."""

    def __init__(self, channel: MarkovChannel) -> None:
        self._channel = channel
        self._certain = np.eye(channel.states)
        self._belief = channel.initial
        self._tick = -1
        self._state = int(channel.initial.argmax())

    def observe(self, tick: int, delivered: bool, theta: int | None) -> None:
        """Take in a tick's outcome, with its θ if that was measured."""
        if tick <= self._tick:
            return
        if theta is None:
            self._belief = self._predict(tick)
            weigh(self._belief, self._channel.delivery, delivered, UNKNOWN)
            self._state = int(self._belief.argmax())
        else:
            self._belief, self._state = self._certain[theta], theta
        self._tick = tick

    def state_at(self, tick: int) -> int:
        """The most probable θ at this tick, predicted if it lies after the last report."""
        return self._state if tick <= self._tick else int(self._predict(tick).argmax())

    def _predict(self, tick: int) -> Array:
        steps = min(tick - self._tick, _MAX_STEPS)
        return np.asarray(self._belief @ np.linalg.matrix_power(self._channel.transition, steps))


def first_guesses(channel: MarkovChannel, delay: int) -> list[int]:
    """The estimates of θ for the first `delay` + 1 commands, which are made before any acknowledgement comes."""
    unheard = ChannelFilter(channel)
    return [unheard.state_at(tick) for tick in range(-1, delay)]


def first_memory(initial: Vector, lags: int) -> list[float]:
    """The initial `memory` of `follow`, for reports that are late by fewer than `lags` ticks."""
    return [*initial, *[_NO_TICK, 0, 0] * (lags - 1)]


def follow(
    memory: Numbers, report: tuple[int, int, int], transition: Matrix, delivery: Vector, spare: Numbers
) -> int:
    """One tick of the channel filter with delayed reports: the likeliest θ once this report has been sent.

    A report is its lag, its δ and its θ. `memory` holds the belief from before the reports that may still be on
    their way, and then those reports. `spare` has room for two beliefs.
    """
    states = len(delivery)
    for state in range(states):
        spare[state] = memory[state]
    newest = len(memory) if report[0] == 0 else -1
    for at in range(states, len(memory), _REPORT):
        newest = max(newest, at if memory[at] == 0 else -1)
    for at in range(states, len(memory) + 1, _REPORT):
        lag, delivered, theta = float(report[0]), float(report[1]), float(report[2])
        if at < len(memory):
            lag, delivered, theta = memory[at], memory[at + 1], memory[at + 2]
        if lag != _NO_TICK and (lag != 0 or theta == UNKNOWN):
            move(spare, transition, states)
        if lag == 0:
            weigh(spare, delivery, delivered, theta)
        if at == states:
            for state in range(states):
                memory[state] = spare[state]
        elif lag == NEVER or (lag > 0 and at < newest):  # a report that is overtaken will be ignored
            memory[at - 3], memory[at - 2], memory[at - 1] = NEVER, 0, 0
        else:
            memory[at - 3], memory[at - 2], memory[at - 1] = lag - (lag > 0), delivered, theta
    likeliest = 0
    for state in range(states):
        likeliest = state if spare[state] > spare[likeliest] else likeliest
    return likeliest


def move(beliefs: Numbers, transition: Matrix, states: int) -> None:
    """Predict the distribution of θ in the first half of `beliefs` one tick on. The second half is overwritten."""
    for state in range(states):
        beliefs[states + state], beliefs[state] = beliefs[state], 0.0
    for source in range(states):
        for state in range(states):
            beliefs[state] += beliefs[states + source] * transition[source][state]
