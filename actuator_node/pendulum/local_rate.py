"""Choosing a local rate that the board can keep up with. Each call over USB can block for a millisecond or two."""

import math
import statistics

from actuator_node.gate import Gate
from actuator_node.trips import Trip
from runtime.scenario.scenario import ENCODERS, Scenario

SLOWEST_STEP = 1 / 150  # seconds; with a slower local loop the swing-up fails
_PROBES = 9
_BUSY_SHARE = 0.55  # of a step; the rest is for the link's own write, the socket and the board's housekeeping


def fitting_steps_per_tick(scenario: Scenario, gate: Gate, now: float) -> int:
    """The local steps a tick that the driver has time for, timed at zero volts. Raises `Trip` if they are too few."""
    taken = []
    for _ in range(_PROBES):
        gate.read(now, ENCODERS)
        gate.rest(now)
        taken.append(gate.durations["read"][-1] + gate.durations["write"][-1])
    seconds = statistics.median(taken)
    if seconds <= _BUSY_SHARE * scenario.step:
        return scenario.steps_per_tick
    steps = math.floor(scenario.period * _BUSY_SHARE / seconds)
    if steps * SLOWEST_STEP < scenario.period:
        raise Trip(f"{too_slow(seconds)}. The motor was not started")
    return steps


def too_slow(seconds: float) -> str:
    """The fault's text, with its cure, for a driver whose read and write take `seconds` together."""
    return (
        f"overrun: the driver's read and write take {seconds * 1e3:.1f} ms together, which leaves no local loop of "
        f"{1 / SLOWEST_STEP:.0f} Hz or more. Plug the board straight into the computer, or make its calls faster"
    )
