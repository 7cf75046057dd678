"""Everything a node needs to take part in one run."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from runtime.errors import InputError
from runtime.model.arrays import Array
from runtime.scenario.scenario import Scenario


def fresh_run_id() -> int:
    """A number that no other run has, so that stray messages are told apart."""
    return secrets.randbits(63) + 1


@dataclass(frozen=True)
class RunOptions:
    """What may differ between two runs of one scenario."""

    seed: int = 0
    duration: float | None = None  # seconds of networked control; None runs until stopped
    lockstep: bool = False
    out: Path | None = None
    run_id: int | None = None  # None: the actuator draws one, and the others learn it from its hello
    confirmed: bool = False  # whether the user has allowed a real plant to move
    radio_key: str | None = None  # for one run on one host; otherwise the bridges read the key file
    shared_core: int | None = None  # for nodes that only take turns, as one core passes turns fastest
    rig_name: str | None = None  # the scenario's name if it states one; by radio it tells rigs apart
    every_tick: bool = False  # whether the feed carries each tick, or only the status
    side: str | None = None  # "actuator" or "controller", if the other side's nodes run on another host
    nodes_stay: bool = False  # whether the launcher's nodes then wait for another plan


@dataclass(frozen=True, eq=False)
class Plan:
    """A scenario, its gains, and how this run goes."""

    scenario: Scenario
    # [tick][channel state][step × input][x]. One tick's stand for all on an infinite horizon. Zero for a user's law.
    gains: Array
    options: RunOptions
    verdict: Mapping[str, Any]  # the design's figures, as run.json keeps them
    real: bool = False  # whether the driver moves a real plant; the launcher finds out

    @property
    def first_gains(self) -> Array | None:
        """The gains [channel state][input][x] of the first tick and a packet's first step. None for a user's law."""
        inputs = self.scenario.problem.plant.inputs
        return None if self.scenario.settings.control.law else self.gains[0, :, :inputs]

    @property
    def ticks(self) -> int | None:
        """How many ticks the run lasts: its duration or the design's horizon, whichever ends first."""
        ends = [self.scenario.settings.control.horizon]
        if self.options.duration is not None:
            ends.append(max(1, round(self.options.duration * self.scenario.settings.rate_hz)))
        return min((end for end in ends if end is not None), default=None)


def choose_seed(seed: int | None) -> int:
    """The given seed, checked, or a new one."""
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"--seed is {seed}; it must be a whole number from 0 to 2^63 − 1.")
    return secrets.randbelow(10**9) if seed is None else seed


def choose_duration(seconds: float) -> float | None:
    """The given duration, checked; None for a run without end."""
    if not seconds > 0 or 1e12 < seconds < math.inf:
        raise InputError(f"--duration is {seconds:g}; give seconds above 0, or inf to run until stopped.")
    return None if math.isinf(seconds) else seconds
