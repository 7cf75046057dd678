"""The fast loop around a pendulum. No I/O: counts in, the state out."""

import math
from collections.abc import Sequence

from actuator_node.observer import Estimate, angles, corrected, observer_for, predicted
from plant_drivers.pendulum import wrap
from runtime.scenario import Scenario


class LocalLoop:
    def __init__(self, scenario: Scenario) -> None:
        self._observer = observer_for(scenario)
        self.step = -scenario.steps_per_tick  # the next step; the estimate is for its time
        self._estimate: Estimate | None = None
        self._volts = 0.0

    @property
    def next_time(self) -> float:
        return self.step * self._observer.dt

    def step_time(self, now: float) -> float:
        """The time of the step to take now. Steps that were missed are left out."""
        return max(self.step, math.floor(now / self._observer.dt + 1e-6)) * self._observer.dt

    def update(self, time: float, counts: Sequence[float], volts: float) -> None:
        observer = self._observer
        arm, pendulum = angles(observer, counts[0], counts[1])
        estimate = self._estimate or ((arm, pendulum, 0.0, 0.0), 0.0)
        step = round(time / observer.dt)
        estimate = predicted(observer, estimate, self._volts, (step - self.step) * observer.dt)
        self._estimate = predicted(observer, corrected(observer, estimate, arm, pendulum), volts, observer.dt)
        self.step, self._volts = step + 1, volts

    def state_at(self, time: float) -> tuple[float, ...]:
        assert self._estimate is not None
        steps = round(time / self._observer.dt) - self.step
        state = predicted(self._observer, self._estimate, self._volts, steps * self._observer.dt)[0]
        return state[0], wrap(state[1]), state[2], state[3]
