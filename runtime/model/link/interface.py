"""The interface of a link: each tick's outcome, for the live loop, and its probabilities, for analysis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from runtime.model.arrays import Array, ChannelStates, Flags, Integers
from runtime.model.channel import MarkovChannel

UNKNOWN = -1  # in place of a θ
Way = Literal["actuator", "controller"]  # the node to which a message goes


class TickOutcome(NamedTuple):
    """What a link does in one tick. On a round trip, `sampled` is about the sample behind this tick's command."""

    theta: int
    delivered: bool
    sampled: bool = True
    # Only with copies: each radio channel's own state, and whether its copy of the command arrives.
    states: tuple[int, ...] = ()
    arrived: tuple[bool, ...] = ()
    delay: float = 0.0  # seconds from the sample to the command, as recorded; `Link.delays` come on top


class Recording(NamedTuple):
    """A measured link, at one packet a tick."""

    states: ChannelStates
    delivered: Flags
    notes: Sequence[str] = ()  # what was assumed in reading it
    round_trip: bool = False  # whether its losses already include those of the samples
    sampled: Flags | None = None  # of a round trip that shows it: whether each command's sample arrived
    delays: Array | None = None  # each tick's `TickOutcome.delay`
    late: Flags | None = None  # whether that misses the loop's deadline

    def at(self, ticks: Integers) -> "Recording":
        """The recording that has these ticks of this one."""
        return Recording._make(each[ticks] if isinstance(each, np.ndarray) else each for each in self)


@dataclass(frozen=True, eq=False)
class LinkProbabilities:
    """The probabilities of one tick's outcomes on a link. Each array is indexed by that tick's θ."""

    channel: MarkovChannel  # its `delivery` is the chance that a command is applied, with all impairments
    frame: Array  # that any one frame crosses the air
    sample: Array  # that the sample arrives
    measured: Array  # [θ][δ]: that the actuator measures θ
    ack: Array  # [θ][lag]: that the acknowledgement arrives, too late for `lag` samples
    late: float = 0.0  # that a command misses its deadline
    transit: Array | Sequence[float] = (
        1.0,
    )  # [ticks]: that a command which is in time is heard so much later
    infers: bool = False  # whether the actuator reports the likeliest θ when it has measured none
    recording: Recording | None = None  # if set, `outcomes` replays it, and the rest is only its model
    channels: Sequence[tuple[int, ...]] = ()  # with copies: the states of the radio channels, in rising order
    all_copies_arrive: Array | float = (
        1.0  # that a command which arrives brings every level that θ depends on
    )
    sensor: "Link | None" = None  # the samples' own link; `sample` is only of those that cross this one
    is_modelled: bool = True  # False for a recording that comes with no chain

    @property
    def of_each_link(self) -> list["LinkProbabilities"]:
        """The probabilities of the commands' link, and those of the samples' own link if there is one."""
        return [self, self.sensor.probabilities] if self.sensor else [self]

    @property
    def recordings(self) -> list[Recording]:
        """The recordings that the commands' link and the samples' link replay."""
        return [each.recording for each in self.of_each_link if each.recording]

    @property
    def sample_of_a_drop(self) -> Array:
        """The probability that the sample has arrived, given that the tick's command is not applied."""
        applied = self.channel.delivery
        return np.asarray((self.sample - applied) / np.maximum(1 - applied, 1e-300))

    @property
    def tells_theta(self) -> bool:
        """Whether the controller always knows the θ of the tick before."""
        return bool((self.measured == 1).all() and (self.ack[:, 0] == 1).all())


class Link(ABC):
    """A model of the network. A variant that wraps another link must change its outcomes and probabilities alike."""

    probabilities: LinkProbabilities

    @abstractmethod
    def outcomes(self, seed: int) -> Iterator[TickOutcome]:
        """The outcomes of ticks 0, 1, …, before any delay is counted."""

    def delays(self, seed: int, to: Way) -> Iterator[list[float]] | None:
        """For each message in turn, the seconds that each copy of it takes. None if all come once, and at once."""
        return None
