"""Noticing that the Kalman filter and the readings disagree for long. No I/O."""

from collections.abc import Sequence

import numpy as np

from runtime.model.outputs import Outputs

# The weight of the newest tick in each running mean of the side on which a reading falls. With a true model either
# side is as likely, whatever the noise's size. The slow mean finds a gap that is small beside the noise.
_NEWEST = np.array([[1 / 50], [1 / 1000]])
_UNLIKELY = 6 * np.sqrt(_NEWEST / (2 - _NEWEST))  # six standard deviations
_RECENT = 1 / 16  # the same weight, for the means that are shown
_LEAST_GAP = 0.1  # of the sensor's stated noise; a smaller gap does no harm, however long it lasts
_ROUNDING = 1e-6  # of a reading, or of 1


class FilterMonitor:
    """Warns, once, of a lasting bias in the Kalman filter's residual. Give it each reading and the new estimate."""

    def __init__(self, outputs: Outputs) -> None:
        self._C, self._least = outputs.C, _LEAST_GAP * np.sqrt(np.diag(outputs.noise))
        self._sides = np.zeros((len(_NEWEST), len(outputs.C)))
        self._gap, self._told = np.zeros(len(outputs.C)), False

    def add(self, readings: Sequence[float], estimate: Sequence[float]) -> str | None:
        if self._told:
            return None
        with np.errstate(all="ignore"):
            gap = readings - self._C @ estimate
            self._sides += _NEWEST * (np.sign(gap) - self._sides)
            self._gap += _RECENT * (gap - self._gap)
            matters = np.abs(self._gap) > self._least + _ROUNDING * (1 + np.abs(readings))
            lasting = matters & (self._sides * np.sign(self._gap) > _UNLIKELY).any(axis=0)
        if not lasting.any():
            return None
        self._told, index = True, int(lasting.argmax())
        return (
            f"the filter and the readings disagree: y_{index} keeps reading about {abs(self._gap[index]):.2g} "
            f"{'above' if self._gap[index] > 0 else 'below'} the filter's estimate, which is now "
            f"{readings[index] - gap[index]:.3g}. The status and the controller go by that estimate. "
            "Correct the model, or raise plant.noise so that the filter trusts the readings more."
        )
