"""The safety layer: the only code that calls a plant driver."""

import enum
import math
from collections.abc import Sequence

from actuator_node.local_loop import LocalLoop
from plant_drivers.interface import PlantDriver
from runtime.law import outside
from runtime.scenario import Scenario


class Mode(enum.IntEnum):
    STOPPED = 0
    BALANCING = 3
    FAULT = 4


class Safety:
    def __init__(self, scenario: Scenario, driver: PlantDriver) -> None:
        self.mode = Mode.STOPPED
        self.fault: str | None = None
        self.state: Sequence[float] = ()
        self._zero = [0.0] * scenario.problem.plant.inputs
        self.applied: Sequence[float] = self._zero
        self._scenario, self._driver = scenario, driver
        self._local = LocalLoop(scenario) if scenario.rig else None

    @property
    def next_step(self) -> float:
        return self._local.next_time if self._local else math.inf

    def start(self, now: float) -> None:
        self._driver.open()
        self.mode = Mode.BALANCING

    def step(self, now: float) -> None:
        if self._local and self.mode is Mode.BALANCING:
            time = self._local.step_time(now)
            self._local.update(time, self._driver.read(time), self.applied[0])
            self.state = self._local.state_at(time)
            if outside(self.state, self._scenario.state_limits, 4):
                self.stop(now, "the pendulum left its limits")

    def sample(self, now: float, deadline: float) -> Sequence[float]:
        if self._local:
            self.step(now)
            return self._local.state_at(deadline)
        self.state = self._driver.read(now)
        if not math.isfinite(sum(self.state)):
            self.stop(now, "the plant's state is not finite")
        return self.state

    def apply(self, now: float, u: Sequence[float]) -> None:
        if self.mode is Mode.BALANCING:
            self._driver.write(now, u)
            self.applied = u

    def stop(self, now: float, fault: str | None = None) -> None:
        if self.mode is Mode.BALANCING:
            self._driver.write(now, self._zero)
            self._driver.close()
        self.applied = self._zero
        self.fault = self.fault or fault
        self.mode = Mode.FAULT if self.fault else Mode.STOPPED
