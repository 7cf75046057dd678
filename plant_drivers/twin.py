"""The `twin` driver: a nonlinear pendulum that, like a rig, takes volts and gives only encoder counts."""

import math
from collections.abc import Sequence

from plant_drivers.noise import noise_stream
from plant_drivers.pendulum import State, dynamics_of, integrate
from runtime.law import saturate
from runtime.model import Indexable
from runtime.rig import VOLT_LIMIT
from runtime.scenario import Scenario


def encoder_counts(state: State, radians_per_count: float) -> tuple[int, int]:
    """Counts from the arm centred and the pendulum hanging."""
    arm, pendulum = state[0] / radians_per_count, (state[1] + math.pi) / radians_per_count
    return math.floor(arm + 0.5), math.floor(pendulum + 0.5)


def disturbed(state: State, w: Indexable) -> State:
    return state[0] + w[0], state[1] + w[1], state[2] + w[2], state[3] + w[3]


class TwinDriver:
    simulated = True

    def __init__(self, scenario: Scenario, seed: int) -> None:
        assert scenario.rig is not None
        self.state: State = disturbed((0.0, 0.0, 0.0, 0.0), scenario.problem.x0.tolist())
        self._model = dynamics_of(scenario.rig)
        self._radians_per_count = math.tau / scenario.rig.counts_per_rev
        self._dt, self._steps_per_tick = scenario.step, scenario.steps_per_tick
        self._noise = noise_stream(scenario.problem.plant, seed)
        self._step = -self._steps_per_tick
        self._volts = 0.0

    def open(self) -> None:
        pass

    def read(self, now: float) -> Sequence[float]:
        self._advance(now)
        return encoder_counts(self.state, self._radians_per_count)

    def write(self, now: float, u: Sequence[float]) -> None:
        self._advance(now)
        self._volts = saturate(u[0], VOLT_LIMIT)

    def close(self) -> None:
        pass

    def _advance(self, now: float) -> None:
        target = round(now / self._dt)
        while self._step < target:
            self.state = integrate(self._model, self.state, self._volts, self._dt)
            self._step += 1
            if self._step % self._steps_per_tick == 0:
                self.state = disturbed(self.state, next(self._noise))
