"""When to give up swinging a pendulum up again after a fall. No I/O."""

from actuator_node.silence import SilenceCounter
from actuator_node.trips import Fall, SilentLink, Trip

RETURN_TIMEOUT = 30.0  # seconds for a silent link to come back, with the input at zero
_LEAST_PROGRESS = 0.1  # seconds; no pendulum falls sooner, unless a limit leaves it no room at the hand-over
_MOST_FALSE_STARTS = 3  # falls in a row without that progress
_ROUNDING = 1e-7  # seconds


class RecoveryLimit:
    """Ends a run in which another swing-up would be of no use."""

    def __init__(self, silence: SilenceCounter, period: float) -> None:
        self._silence, self._period, self._false_starts = silence, period, 0

    def check(self, loss: Trip, ticks: int) -> None:
        """Raise a `Trip` if another swing-up is of no use. `ticks` is how long the link was in charge before `loss`."""
        if self._silence.longest * self._period > RETURN_TIMEOUT:
            missing = self._silence.longest_missing
            raise SilentLink(f"no {missing} has got through for over {RETURN_TIMEOUT:g} s") from None
        is_false_start = isinstance(loss, Fall) and ticks * self._period < _LEAST_PROGRESS - _ROUNDING
        self._false_starts = self._false_starts + 1 if is_false_start else 0
        if self._false_starts == _MOST_FALSE_STARTS:
            raise Trip(
                f"{loss}. It fell within {_LEAST_PROGRESS:g} s of {_MOST_FALSE_STARTS} hand-overs in a row, so it is "
                "not swung up again. Check that safety.state_limits leaves room for the state at the hand-over"
            ) from None
