"""Which rows a model is fitted to, and which it is judged on."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fadeloop.studies.identification.replay import ANGLES, PENDULUM, TIME, JoinedRuns, joined, spacing_of
from runtime.model.arrays import Array

Mask: TypeAlias = NDArray[np.bool_]

_HELD_OUT = 3  # one part in so many
_FAIR_SHARE = (0.15, 0.55)  # of the rows, that whole runs must hold out
_TURN = 0.4  # s for which raised rows are fitted or judged in turn
_LOCKING_ON = 0.15  # s at a run's start, in which a fast swing's errors are those of its unknown speed
_LEAST_HANGING = 3.0  # s; a free replay of less says little, and its larger errors would drown the rest
_NEARLY_RAISED = 1.0  # s; the swings on either side of a rise are nearly as hard to replay


class Part(NamedTuple):
    """Runs to replay. Only the `counted` rows are fitted or judged; the others lead up to them."""

    runs: JoinedRuns
    counted: Mask
    raised: Mask  # the pendulum is above the horizontal, or soon is, or just was

    @property
    def raised_seconds(self) -> float:
        return np.count_nonzero(self.counted & self.raised) * spacing_of(self.runs.rows)


def near(time: Array, moments: Array, seconds: float) -> Mask:
    """Which times lie within so many seconds of one of the moments, which are in order."""
    return np.searchsorted(moments, time - seconds) < np.searchsorted(moments, time + seconds, "right")


def split(runs: Sequence[Array]) -> tuple[Part, Part]:
    """The part to fit, and the part to judge: every third run, or else a third of each run."""
    raised = _raised(runs)
    held = [np.full(len(run), index % _HELD_OUT == 0) for index, run in enumerate(runs, 1)]
    # One run may be a swing-up and the next a balance, so whole runs serve only if they all hang.
    if any(map(np.any, raised)) or not _FAIR_SHARE[0] < np.concatenate(held).mean() < _FAIR_SHARE[1]:
        held = _within_runs(runs, raised)
    return _part(runs, [~each for each in held], raised), _part(runs, held, raised)


def liveliest(runs: Sequence[Array], seconds: float) -> Part:
    """The stretch of this many seconds in which the rig moves most, as a recording may begin with a long wait."""
    rows, edges = joined(runs)
    count = min(len(rows), round(seconds / spacing_of(rows)))
    steps = np.abs(np.diff(rows[:, ANGLES], axis=0, prepend=rows[:1, ANGLES])).sum(axis=1)
    steps[edges[:-1]] = 0
    travel = np.cumsum(steps)
    start = int(np.argmax(travel[count - 1 :] - travel[: len(rows) - count + 1]))
    window = slice(start, start + count)
    chosen = JoinedRuns(rows[window], np.unique((edges - start).clip(0, count)))
    return Part(chosen, np.ones(count, bool), np.concatenate(_raised(runs))[window])


def _raised(runs: Sequence[Array]) -> list[Mask]:
    raised = [near(run[:, TIME], run[np.cos(run[:, PENDULUM]) < 0, TIME], _NEARLY_RAISED) for run in runs]
    hanging = ~np.concatenate(raised)
    if not hanging.all() and np.count_nonzero(hanging) * spacing_of(np.concatenate(runs)) < _LEAST_HANGING:
        return [np.ones(len(run), bool) for run in runs]
    return raised


def _within_runs(runs: Sequence[Array], raised: Sequence[Mask]) -> list[Mask]:
    """The rows to hold out: each run's last hanging rows, for a long free replay, and raised rows from all along."""
    held, elapsed = [], 0.0
    for run, up in zip(runs, raised, strict=True):
        late = np.cumsum(~up) > round((1 - 1 / _HELD_OUT) * np.count_nonzero(~up))
        time = run[:, TIME] - run[0, TIME] + elapsed
        held.append(np.where(up, time // _TURN % _HELD_OUT == _HELD_OUT - 1, late))
        elapsed = time[-1]
    return held


def _part(runs: Sequence[Array], counted: Sequence[Mask], raised: Sequence[Mask]) -> Part:
    """The runs as a `Part`, each cut off after its last counted row."""
    counted = [
        rows & ~(up & (run[:, TIME] < run[0, TIME] + _LOCKING_ON))
        for run, rows, up in zip(runs, counted, raised, strict=True)
    ]
    ends = {index: np.flatnonzero(rows)[-1] + 1 for index, rows in enumerate(counted) if rows.any()}
    masks = (np.concatenate([each[index][:end] for index, end in ends.items()]) for each in (counted, raised))
    return Part(joined([runs[index][:end] for index, end in ends.items()]), *masks)
