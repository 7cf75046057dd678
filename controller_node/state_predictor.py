"""A live controller's prediction, kept in step with ticks that it may not all hear of. No I/O."""

from collections.abc import Callable, Sequence

import numpy as np

from runtime.model.problem import Problem
from runtime.model.sensing.prediction import Prediction
from runtime.model.target import Target
from runtime.transport.messages import Context, Missed, Sample

_LONGEST_GAP = 64  # ticks that it follows without hearing of them; after more it waits for a sample
_YES, _NO = np.array([True]), np.array([False])


class StatePredictor:
    """Predicts z across lost samples and delays. Each tick calls `predict`, and then `send` if that gave a state."""

    def __init__(
        self, problem: Problem, target: Target, period: float, fresh: Callable[[int], Prediction]
    ) -> None:
        """`fresh` gives the prediction of a controller that knows nothing before that tick."""
        self._target, self._period, self._fresh, self._size = target, period, fresh, problem.command_size
        self._chances = problem.channel.delivery_matrix.sum(axis=1)
        self._none = np.full((1, self._size), np.nan)
        self._held: dict[int, Sequence[float]] = {}  # by the tick before which the actuator held it
        self._prediction: Prediction | None = None
        self._since = self._cancelled = 0

    def hear(self, context: Context) -> None:
        """Note the actuator's held inputs, which came with a sample or an acknowledgement."""
        if len(context.held) == self._size:
            self._held[context.tick], self._since = context.held, max(self._since, context.since)
            if len(self._held) > _LONGEST_GAP:
                del self._held[next(iter(self._held))]

    def predict(self, sample: Sample | Missed) -> tuple[list[float], int] | None:
        """The augmented state z at this tick, and the ticks since a sample arrived. None if it cannot be predicted."""
        tick, is_lost = sample.tick, type(sample) is Missed
        begins = isinstance(sample, Missed) and (tick == 0 or sample.previous != tick - 1)  # at a hand-over
        prediction = self._prediction
        if begins or not (prediction and 0 <= tick - prediction.tick <= _LONGEST_GAP):
            prediction = self._prediction = None if is_lost and not begins else self._fresh(tick)
        if prediction is None:
            return None
        while True:
            if (held := self._held.pop(prediction.tick, None)) is not None:
                prediction.confirm(_YES, held)
            if prediction.tick == tick:
                break
            prediction.correct(_NO, 0.0)
            self._advance(self._none, 0.0)
        since = sample.since if isinstance(sample, Missed) else self._since
        if since > self._cancelled:
            self._cancelled = since
            prediction.cancel_commands(self._rest(tick))
        prediction.correct(*((_YES, sample.x) if isinstance(sample, Sample) else (_NO, 0.0)))
        return prediction.z[0].tolist(), int(prediction.age[0])

    def send(self, command: Sequence[float], theta: int) -> None:
        """Advance a tick, given this tick's command (empty if there is none) and the θ of the tick before."""
        self._advance(np.array([command]) if command else self._none, self._chances[theta])

    def _advance(self, command: np.ndarray, chance: float) -> None:
        assert self._prediction is not None
        with np.errstate(all="ignore"):
            self._prediction.advance(command, chance, self._rest(self._prediction.tick))

    def _rest(self, tick: int) -> Sequence[float]:
        return self._target.at(tick * self._period).u
