"""A live controller's prediction, kept in step with ticks that it may not all hear of. No I/O."""

from collections.abc import Sequence

import numpy as np

from runtime.model.sensing.prediction import Prediction
from runtime.scenario.scenario import Scenario
from runtime.transport.messages import Context, Missed, Sample

_LONGEST_GAP = 64  # ticks that it follows without hearing of them; after more it waits for a sample
_YES, _NO = np.array([True]), np.array([False])


class Memory:
    """Each tick goes `recall`, and then `send` if that gave a state."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._size = scenario, scenario.command_size
        self._chances = scenario.problem.channel.delivery_matrix.sum(axis=1)
        self._none = np.full((1, self._size), np.nan)
        self._held: dict[int, Sequence[float]] = {}  # by the tick before which the actuator held it
        self._prediction: Prediction | None = None
        self._tick = self._since = self._forgotten = 0

    def hear(self, context: Context) -> None:
        """Take what came with a sample or an acknowledgement."""
        if len(context.held) == self._size:
            self._held[context.tick], self._since = context.held, max(self._since, context.since)
            if len(self._held) > _LONGEST_GAP:
                del self._held[next(iter(self._held))]

    def recall(self, sample: Sample | Missed) -> tuple[list[float], int] | None:
        """z at this tick, and the ticks since a sample arrived. None if there is nothing to predict from."""
        tick, is_lost = sample.tick, type(sample) is Missed
        begins = isinstance(sample, Missed) and (tick == 0 or sample.previous != tick - 1)  # at a hand-over
        if begins or not (self._prediction and 0 <= tick - self._tick <= _LONGEST_GAP):
            self._prediction, self._tick = None if is_lost and not begins else self._fresh(tick), tick
        if (prediction := self._prediction) is None:
            return None
        while True:
            if (held := self._held.pop(self._tick, None)) is not None:
                prediction.confirm(_YES, held)
            if self._tick == tick:
                break
            prediction.correct(_NO, 0.0)
            self._advance(self._none, 0.0)
        since = sample.since if isinstance(sample, Missed) else self._since
        if since > self._forgotten:
            self._forgotten = since
            prediction.forget_commands(self._rest())
        prediction.correct(*((_YES, sample.x) if isinstance(sample, Sample) else (_NO, 0.0)))
        return prediction.z[0].tolist(), int(prediction.age[0])

    def send(self, command: Sequence[float], theta: int) -> None:
        """This tick's command, which is empty if there is none, and the θ of the tick before."""
        self._advance(np.array([command]) if command else self._none, self._chances[theta])

    def _advance(self, command: np.ndarray, chance: float) -> None:
        assert self._prediction is not None
        with np.errstate(all="ignore"):
            self._prediction.advance(command, chance, self._rest())
        self._tick += 1

    def _fresh(self, tick: int) -> Prediction:
        scenario, start = self._scenario, np.array([self._scenario.expected_state(tick)])
        return Prediction(scenario.problem, scenario.target, scenario.input_range, start)

    def _rest(self) -> Sequence[float]:
        return self._scenario.target.at(self._tick * self._scenario.period).u
