"""What the controller of each run knows: its samples, its acknowledgements, and the θ that its filter gives."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeloop.studies.compiled import kernel
from fadeloop.studies.simulation.channels import Traces
from fadeloop.studies.simulation.recorded_source import Source
from fadeloop.studies.simulation.silences import LOST
from runtime.model.arrays import Array, ChannelStates, Flags
from runtime.model.channel_filter import NEVER, first_guesses, first_memory, follow
from runtime.model.link.chain import pick
from runtime.model.link.interface import UNKNOWN
from runtime.model.loop import Loop
from runtime.model.sample_path import SamplePath
from runtime.model.timing import Timing


class Paths(NamedTuple):
    """Some ticks of the link as the loop meets them, [trace][tick]."""

    theta_used: ChannelStates
    delivered: Flags
    sampled: Flags
    answered: Flags  # whether this tick's acknowledgement is in time for the next sample
    transit: NDArray[np.int8]  # the ticks that a command takes to be heard, or LOST; kept only with a delay

    def ticks(self, part: slice) -> "Paths":
        """A slice of the ticks of every trace."""
        return Paths._make(each[:, part] for each in self)


def by_sample(
    met: Iterator[Paths], lengths: Iterable[int], timing: Timing, path: SamplePath
) -> Iterator[Paths]:
    """The paths in stretches of these lengths, with `sampled` and `transit` moved to the tick of their sample.

    The link decides on a command at the tick when it is due, so `met` must go on for `timing.delay` ticks more.
    """
    if not timing.overlaps:
        yield from met
        return
    ahead = next(met)
    for length in lengths:
        while ahead.delivered.shape[1] < timing.due_tick(length):
            ahead = Paths._make(map(np.hstack, zip(ahead, next(met), strict=True)))
        yield ahead.ticks(slice(length))._replace(
            sampled=ahead.sampled[:, path.link_tick(0, timing) :][:, :length],
            transit=ahead.transit[:, timing.due_tick(0) :][:, :length],
        )
        ahead = ahead.ticks(slice(length, None))


class _FilterTables(NamedTuple):
    sample_of_a_drop: Array  # [θ]
    measured: Array  # [θ][δ]
    lags: Array  # [θ][lag, and then never], cumulative
    transition: Array
    delivery: Array


class Controllers:
    """What each trace's controller believes of θ. If it always knows θ, or θ makes no difference, nothing is drawn.

    `samples` is the source of the samples' own link, if there is one.
    """

    def __init__(
        self,
        loop: Loop,
        timing: Timing,
        draw: np.random.Generator,
        traces: int,
        samples: Source | None,
        *,
        care: bool,
    ) -> None:
        probabilities, model, self._draw = loop.link.probabilities, loop.model, draw
        self._last, self._guesses = np.zeros(traces, np.int8), first_guesses(model, timing.delay)
        self._ticks = 0  # of the stretch in hand
        self._samples = samples and samples.traces(draw.spawn(1)[0], traces, iter(lambda: self._ticks, None))
        self._transit, self._transit_draw = (
            probabilities.transit,
            draw.spawn(1)[0] if timing.overlaps else None,
        )
        self._follows = care and bool(
            probabilities.recording or not probabilities.tells_theta or (probabilities.sample < 1).any()
        )
        self._is_recorded = (
            probabilities.recording is not None
        )  # its traces say which samples and which θ are missing
        self._memories = tuple(
            np.tile(first_memory(model.initial, lags), (traces * needed, 1))
            for lags, needed in (
                (1, self._follows and probabilities.infers),
                (probabilities.ack.shape[1], self._follows),
            )
        )
        self._tables = _FilterTables(
            probabilities.sample_of_a_drop,
            probabilities.measured.astype(float),
            np.pad(probabilities.ack, ((0, 0), (0, 1))).cumsum(axis=1),
            np.array(model.transition, order="C"),
            np.array(model.delivery),
        )

    def meet(self, traces: Traces) -> Paths:
        """The next ticks of every trace, as its controller sees them."""
        theta, delivered, sampled = traces
        sure = np.ones(delivered.shape, bool)
        transit = np.zeros(theta.shape, np.int8)
        if self._transit_draw:
            ticks = np.cumsum(self._transit)[:-1].searchsorted(
                self._transit_draw.random(theta.shape), "right"
            )
            transit[:] = np.where(delivered, ticks, LOST)
        sampled = sure.copy() if sampled is None else sampled
        paths = Paths(np.empty(theta.shape, np.int8), delivered, sampled, sure, transit)
        if self._follows:
            theta = theta.copy()
            actuators, controllers = self._memories
            _believe(self._tables, self._is_recorded, actuators, controllers, theta, paths, self._draw)
        paths.theta_used[:, 0], paths.theta_used[:, 1:] = self._last, theta[:, :-1]
        self._last, self._ticks = theta[:, -1], theta.shape[1]
        blind, self._guesses = self._guesses[: self._ticks], self._guesses[self._ticks :]
        paths.theta_used[:, : len(blind)] = blind
        paths.theta_used[paths.theta_used == UNKNOWN] = 0  # it is left so only where all gains are alike
        return paths._replace(sampled=next(self._samples).delivered) if self._samples else paths


@kernel(nogil=True)
def _believe(
    probabilities: _FilterTables,
    is_recorded: bool,
    actuators: Array,
    controllers: Array,
    theta: ChannelStates,
    paths: Paths,
    draw: np.random.Generator,
) -> None:
    """Replace each tick's θ by what the controller believes of it at the next sample."""
    (sample_of_a_drop, measured, lags, transition, delivery), (_, arrived, sampled, answered, _) = (
        probabilities,
        paths,
    )
    spare, infers = np.empty(2 * len(delivery)), len(actuators) > 0
    for trace in range(len(theta)):
        at_actuator, at_controller = (actuators if infers else controllers)[trace], controllers[trace]
        for k in range(theta.shape[1]):
            state, delivered = int(theta[trace, k]), int(arrived[trace, k])
            lag = pick(lags[state], draw.random()) if lags[state, 0] < 1 else 0
            lag, answered[trace, k] = NEVER if lag == lags.shape[1] - 1 else lag, lag == 0
            if not (is_recorded or delivered):
                sampled[trace, k] = draw.random() < sample_of_a_drop[state]
                state = state if draw.random() < measured[state, 0] else UNKNOWN
            elif not is_recorded and measured[state, 1] < 1 and draw.random() >= measured[state, 1]:
                state = UNKNOWN
            if infers:
                state = follow(at_actuator, (0, delivered, state), transition, delivery, spare)
            theta[trace, k] = follow(at_controller, (lag, delivered, state), transition, delivery, spare)
