"""The routine for a plant whose driver reads only some outputs: a Kalman filter gives the state."""

import operator
from collections.abc import Sequence

from actuator_node.filter_watch import FilterWatch
from actuator_node.full_state import FullStateRoutine
from actuator_node.gate import Gate
from runtime.model.law import dot
from runtime.model.outputs import Outputs
from runtime.model.target import Motion
from runtime.scenario.scenario import Scenario


class OutputRoutine(FullStateRoutine):
    """The estimate starts at `plant.x0`. Through ticks that a stall skipped, it runs on the model alone."""

    def __init__(self, scenario: Scenario, gate: Gate, outputs: Outputs) -> None:
        super().__init__(scenario, gate)
        self._C: list[list[float]] = outputs.C.tolist()
        self._gain: list[list[float]] = outputs.gain.tolist()
        self._period, self._watch = scenario.period, FilterWatch(outputs)
        self._over_tick = Motion(scenario.target, scenario.problem.plant.A, scenario.problem.plant.B)
        self._sent: Sequence[float] = scenario.start.tolist()  # the estimate for the last deadline
        self._deadline: float | None = None

    def sample(self, now: float, deadline: float) -> Sequence[float]:
        measured, x = self._gate.read(now, len(self._C)), self._sent
        if self._deadline is not None:
            for _ in range(round((deadline - self._deadline) / self._period) - 1):
                x = self._over_tick.carried(x, self.applied)
            x = self._after_lead.carried(x, self.applied)
        surprise = list(map(operator.sub, measured, (dot(row, x, len(x)) for row in self._C)))
        self.state = [value + dot(row, surprise, len(row)) for value, row in zip(x, self._gain, strict=True)]
        self.readings, self.doubt = measured, self._watch.add(measured, self.state) or self.doubt
        self._sent, self._deadline = self._at_deadline(), deadline
        return self._sent
