"""The way that samples take to the controller."""

import enum

from runtime.model.timing import Timing


class SamplePath(enum.Enum):
    """The route of the samples, which decides what a lost one costs and what a run records of them."""

    DIRECT = enum.auto()  # straight to the controller, so none is lost
    ROUND_TRIP = enum.auto()  # over the commands' link; a lost sample costs its command
    OWN_LINK = enum.auto()  # over a link of their own; the controller predicts across a lost one

    @property
    def can_lose(self) -> bool:
        """Whether samples go to a link, and not straight to the controller."""
        return self is not SamplePath.DIRECT

    @property
    def legs(self) -> int:
        """How often a sample and its command cross the commands' link."""
        return 2 if self is SamplePath.ROUND_TRIP else 1

    @property
    def answers_lost_samples(self) -> bool:
        """Whether commands go on without samples. A silence of the samples is then a fault of its own."""
        return self is SamplePath.OWN_LINK

    @property
    def columns(self) -> list[str]:
        """The columns that this path adds to ticks.csv."""
        return ["sampled"] if self.can_lose else []

    def link_tick(self, sample_tick: int, timing: Timing) -> int:
        """The tick of the link that decides whether this sample arrives. On a round trip it is its command's."""
        return timing.due_tick(sample_tick) if self is SamplePath.ROUND_TRIP else sample_tick
