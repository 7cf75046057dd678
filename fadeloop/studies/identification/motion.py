"""A recording's speeds and accelerations, so that the equations of motion can be tested on it with no replay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fadeloop.studies.identification.replay import ARM, PENDULUM, TIME, VOLTS
from runtime.model.arrays import Array

_FINEST = 0.008  # s; over less, differences show mostly the encoders' steps


class SampledMotion(NamedTuple):
    """Evenly spaced samples of all the runs, end to end."""

    spacing: float
    run: NDArray[np.int64]
    time: Array
    arm: Array
    arm_speed: Array
    arm_acceleration: Array
    pendulum: Array
    speed: Array
    acceleration: Array
    volts: Array

    def smoothed(self, terms: Sequence[Array], seconds: float) -> tuple[Array, NDArray[np.int64]]:
        """The terms as columns, averaged over windows that lie within a run, and each window's middle sample.

        An equation that is linear in the terms holds for their averages too, with far less noise.
        """
        half = max(round(seconds / self.spacing / 2), 1)
        window = np.hanning(2 * half + 3)[1:-1]
        whole = np.flatnonzero(self.run[: -2 * half] == self.run[2 * half :])
        columns = [np.convolve(term, window / window.sum(), "valid")[whole] for term in terms]
        return np.column_stack(columns), whole + half


def motion_of(runs: Sequence[Array]) -> SampledMotion:
    """Resample the runs evenly, and differentiate their angles, which must be unwrapped."""
    spacing = max(float(np.median(np.concatenate([np.diff(run[:, TIME]) for run in runs]))), _FINEST)
    parts = [_differenced(run, spacing) for run in runs]
    owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return SampledMotion(spacing, owners, *np.hstack(parts))


def _differenced(run: Array, spacing: float) -> Array:
    time = np.arange(run[0, TIME], run[-1, TIME] + spacing / 100, spacing)
    signals = [time[1:-1]]
    for place in (ARM, PENDULUM):
        angle = np.interp(time, run[:, TIME], run[:, place])
        signals += [angle[1:-1], (angle[2:] - angle[:-2]) / (2 * spacing), np.diff(angle, 2) / spacing**2]
    # Volts hold until the next row, so it is their integral that can be interpolated.
    integral = np.interp(time, run[:, TIME], np.cumsum([0, *(run[:-1, VOLTS] * np.diff(run[:, TIME]))]))
    return np.array([*signals, (integral[2:] - integral[:-2]) / (2 * spacing)])
