"""The routine for a plant whose driver reads its whole state."""

import math
from collections.abc import Sequence

from actuator_node.gate import Gate
from runtime.model.target import Motion
from runtime.recording.mode import Mode
from runtime.scenario.early_reading import continuous_model
from runtime.scenario.scenario import Scenario


class FullStateRoutine:
    """It is ready at once. Each reading is carried forward over the lead, where the model allows."""

    next_step, step_seconds = math.inf, 0.0

    def __init__(self, scenario: Scenario, gate: Gate) -> None:
        self.mode, self.recovers, self.may_drive = Mode.BALANCING, False, True
        self.state: Sequence[float] = ()
        self.readings: Sequence[float] = ()
        self.doubt: str | None = None
        self.applied: Sequence[float] = [0.0] * scenario.problem.plant.inputs
        self._gate, self._size = gate, scenario.problem.plant.states
        self._over_lead: Motion | None = None
        self._after_lead = Motion(scenario.target, scenario.problem.plant.A, scenario.problem.plant.B)
        model = continuous_model(scenario) if gate.real else scenario.continuous
        if model and scenario.settings.plant.driver != "linear":
            self._over_lead = Motion(scenario.target, *model.held(scenario.lead))
            self._after_lead = Motion(scenario.target, *model.held(scenario.period - scenario.lead))

    def begin(self, now: float) -> None:
        pass

    def step(self, now: float) -> None:
        pass

    def hand_over(self) -> bool:
        return True

    def sample(self, now: float, deadline: float) -> Sequence[float]:
        self.state = self._gate.read(now, self._size)
        return self._at_deadline()

    def compensated(self, u: Sequence[float]) -> Sequence[float]:
        return u

    def _at_deadline(self) -> Sequence[float]:
        return self._over_lead.carried(self.state, self.applied) if self._over_lead else self.state
