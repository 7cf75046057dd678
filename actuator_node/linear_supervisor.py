"""The supervisor for a plant that needs no homing or swing-up."""

import math
from collections.abc import Sequence

from actuator_node.filter_monitor import FilterMonitor
from actuator_node.gate import Gate
from runtime.recording.mode import Mode
from runtime.scenario.parts import sensing_of
from runtime.scenario.scenario import Scenario


class LinearSupervisor:
    """Turns each reading into a sample by the scenario's sensing. A Kalman estimate starts at `plant.x0`."""

    next_step, step_seconds = math.inf, 0.0

    def __init__(self, scenario: Scenario, gate: Gate) -> None:
        plant, outputs = scenario.problem.plant, scenario.problem.outputs
        self.mode, self.recovers, self.may_drive = Mode.BALANCING, False, True
        self.state: Sequence[float] = ()
        self.raw: Sequence[float] = ()
        self.readings: Sequence[float] = ()
        self.warning: str | None = None
        self.applied: Sequence[float] = [0.0] * plant.inputs
        self._gate, self._size = gate, scenario.reading_size
        self._sensing, self._period = sensing_of(scenario, real=gate.real), scenario.period
        self._filter_monitor = FilterMonitor(outputs) if outputs else None
        self._sent: Sequence[float] = scenario.start.tolist()
        self._deadline: float | None = None  # for which that was sent

    def begin(self, now: float) -> None:
        pass

    def step(self, now: float) -> None:
        pass

    def hand_over(self) -> bool:
        return True

    def sample(self, now: float, deadline: float) -> Sequence[float]:
        readings = self.raw = self._gate.read(now, self._size)
        ticks = 0 if self._deadline is None else round((deadline - self._deadline) / self._period)
        self.state, self._sent = self._sensing.step(self._sent, ticks, self.applied, readings)
        self._deadline = deadline
        if self._filter_monitor:
            self.readings, self.warning = (
                readings,
                self._filter_monitor.add(readings, self.state) or self.warning,
            )
        return self._sent

    def compensated(self, u: Sequence[float]) -> Sequence[float]:
        return u
