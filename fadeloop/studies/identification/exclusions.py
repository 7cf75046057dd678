"""Cutting out of a recording what no model of the rig explains, and counting it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fadeloop.studies.identification.anomalies import at_stops, handled, jumps
from fadeloop.studies.identification.gravity import Gravity
from fadeloop.studies.identification.holdout import Mask, near
from fadeloop.studies.identification.motion import SampledMotion
from fadeloop.studies.identification.recording import SHORTEST_RUN, seconds_of
from fadeloop.studies.identification.replay import TIME
from runtime.model.arrays import Array
from runtime.wording import counted

_AROUND = {"stop": 0.05, "hand": 0.3, "jump": 0.03}  # s cut on either side; a hand comes and goes gently
_WORDS = {
    "stop": "the arm hits a stop",
    "hand": "something pushes or holds the pendulum",
    "jump": "the readings jump",
}
_ECHO = 0.1  # s for which a jump disturbs the smoothed equations


@dataclass(frozen=True)
class Exclusion:
    """How much of a recording was cut out for one cause."""

    stretches: int
    runs: int
    seconds: float


def set_aside(
    runs: Sequence[Array], motion: SampledMotion, gravity: Gravity
) -> tuple[list[Array], dict[str, Exclusion]]:
    """Cut the anomalies out of the runs. Gives the pieces that are long enough to fit, and what each cause removed."""
    jump = jumps(motion)
    echoes = near(np.arange(len(jump)) * motion.spacing, np.flatnonzero(jump) * motion.spacing, _ECHO)
    hand = handled(motion, gravity, echoes)
    samples = {"stop": at_stops(motion, gravity.zeros[0], hand | echoes), "hand": hand, "jump": jump}
    causes, cut = {}, [np.zeros(len(run), bool) for run in runs]
    for cause, found in samples.items():
        times, owners = motion.time[found], motion.run[found]
        marked = [
            near(run[:, TIME], times[owners == index], _AROUND[cause]) for index, run in enumerate(runs)
        ]
        taken = _stretches(runs, marked)
        causes[cause] = Exclusion(len(taken), len(set(owners)), round(sum(map(seconds_of, taken), 0.0), 2))
        cut = [before | rows for before, rows in zip(cut, marked, strict=True)]
    left = _stretches(runs, [~rows for rows in cut])
    return [piece for piece in left if seconds_of(piece) >= SHORTEST_RUN], causes


def set_aside_text(causes: Mapping[str, Exclusion], runs: int) -> str:
    """A sentence for each cause that removed part of the recording."""
    return " ".join(
        f"Set aside {taken.seconds:.1f} s where {_WORDS[cause]}: "
        f"{counted(taken.stretches, 'stretch', 'stretches')}{f', in {taken.runs} of the runs' if runs > 1 else ''}."
        for cause, taken in causes.items()
        if taken.stretches
    )


def _stretches(runs: Sequence[Array], marked: Sequence[Mask]) -> list[Array]:
    return [
        run[first:end]
        for run, rows in zip(runs, marked, strict=True)
        for first, end in np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
    ]
