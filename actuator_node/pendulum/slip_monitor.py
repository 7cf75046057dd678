"""Detecting a slipping pendulum encoder, which the observer's learnt zero would otherwise follow for ever. No I/O.

A finger on the pendulum moves the learnt zero just as a slip does. But a finger goes away, so time tells them apart.
"""

from actuator_node.trips import Trip
from runtime.model.arithmetic import clamp, saturate

_FIRST_SECONDS = 5.0  # of balancing, in which the zero finds its place
_FURTHEST_PLACE = 0.04  # rad; homing is never further off
_DRIFT = 0.03  # rad that the zero may move from its place
_LONGEST_TOUCH = 8.0  # seconds
_LET_GO = 0.5  # a drift that has sunk to this share of its peak was a touch


class SlipMonitor:
    """Trips if the learnt zero stays away. `drift` is how far it has moved; `seconds`, how long that was too far."""

    def __init__(self) -> None:
        self.drift = self.seconds = 0.0
        self._balanced = self._low = self._high = self._peak = 0.0

    def check(self, zero_error: float, elapsed: float) -> None:
        """Check the learnt zero after one step of balancing."""
        self._balanced += elapsed
        if self._balanced < _FIRST_SECONDS:
            # A range, as a touch in these seconds must not move the place away from the true zero.
            place = saturate(zero_error, _FURTHEST_PLACE)
            self._low, self._high = min(self._low, place), max(self._high, place)
        self.drift = zero_error - clamp(zero_error, self._low, self._high)
        if abs(self.drift) > max(_DRIFT, _LET_GO * self._peak):
            self.seconds, self._peak = self.seconds + elapsed, max(self._peak, abs(self.drift))
        else:
            self.seconds = self._peak = 0.0
        if self.seconds > _LONGEST_TOUCH:
            raise Trip(
                f"upright has drifted by {abs(self.drift):.2f} rad, and has not come back in {_LONGEST_TOUCH:g} s. "
                "The pendulum's encoder slips or loses counts, unless something leans on the pendulum. "
                "Check its coupling and its cable"
            )
