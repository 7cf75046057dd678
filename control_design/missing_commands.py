"""On a round trip with a delay, a lost sample leaves a gap among the commands in flight, and the gains know it.

A sample meets the fade of the tick at which its command is due. So a mode is the link's own, together with whether
each of the next `delay` + 1 ticks has a command. Given the link's mode, those ticks say nothing more about the past,
so this is again a Markov chain.
"""

import itertools

import numpy as np

from control_design.believed_channel import BeliefChannel
from runtime.model.arrays import Array
from runtime.model.channel import MarkovChannel


def with_gaps(channel: MarkovChannel, sample_of_a_drop: Array, delay: int) -> BeliefChannel:
    """The channel whose modes also say which commands in flight are missing.

    `sample_of_a_drop` goes by state. In the result, `believed` is the state, or −1 if this tick's sample is lost.
    """
    dropped = channel.drop_matrix * sample_of_a_drop
    lost, made = channel.drop_matrix - dropped, channel.delivery_matrix + dropped
    patterns, count = list(itertools.product((False, True), repeat=delay + 1)), channel.states
    chances = np.ones((1, count))  # [pattern][state before it]
    for _ in range(delay + 1):
        chances = np.vstack([chances @ lost.T, chances @ made.T])
    moves = np.zeros((2, len(patterns), count, len(patterns), count))
    for place, (is_made, *_) in enumerate(patterns):
        step = np.array([made, channel.delivery_matrix] if is_made else [lost, np.zeros_like(lost)])
        for newest in (0, 1):
            following = (2 * place + newest) % len(patterns)
            moves[:, place, :, following] = step * chances[following]
    possible = np.flatnonzero(chances)
    flat = moves.reshape(2, chances.size, chances.size)[:, possible][:, :, possible]
    transition, delivers = flat / chances.ravel()[possible, None]
    return BeliefChannel(
        transition=transition,
        delivery=np.tile(channel.delivery, len(patterns))[possible],
        initial=(chances * channel.initial).ravel()[possible],
        delivers=delivers,
        believed=np.where(np.array(patterns)[:, -1:], np.arange(count), -1).ravel()[possible],
        theta=possible % count,
    )
