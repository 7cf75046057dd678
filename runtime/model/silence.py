"""The link's timeouts (limits on silence), for the actuator and the simulator alike."""

from typing import Literal, NamedTuple

from runtime.model.sample_path import SamplePath
from runtime.model.timing import Timing

# The signs of life: a command is applied; a command comes from the link; a sample reaches the controller.
Sign = Literal["applied", "heard", "sampled"]


class SilenceLimit(NamedTuple):
    """How long the loop may go without one sign of life."""

    sign: Sign
    allowed: int  # ticks in a row; one more is a fault
    grace: int = 0  # ticks after a hand-over, in which the first sign may still be on its way


def silence_limits(timing: Timing, path: SamplePath, commands: int, samples: int) -> list[SilenceLimit]:
    """Every limit that holds, given the ticks allowed without a command and without a sample.

    Commands in flight must not keep a motor going for a dead controller, nor must commands from an old prediction.
    """
    limits = [SilenceLimit("applied", commands, timing.delay)]
    if timing.overlaps:
        limits.append(SilenceLimit("heard", commands, timing.delay))
    if path.answers_lost_samples:
        limits.append(SilenceLimit("sampled", samples))
    return limits


def count_silence(silent: int, came: bool, allowed: int) -> tuple[int, bool]:
    """The ticks of silence after one more tick, and whether that is a fault. A count starts at −grace."""
    silent = 0 if came else silent + 1
    return silent, silent > allowed
