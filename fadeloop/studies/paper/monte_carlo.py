"""The paper's million runs: 2,000 channel traces crossed with 500 noise traces, for each of its four designs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fadeloop.studies.judging import gains_for
from fadeloop.studies.paper import published
from fadeloop.studies.simulation.engine import Simulator
from fadeloop.studies.simulation.sampling import Sampling, batches, sample, stretches
from runtime.model.arrays import Array, Integers
from runtime.scenario.scenario import Scenario

_DESIGNS: list[dict[str, object]] = [
    {"control.phi": 0, "control.gains": published.BERNOULLI_GAIN},
    {"control.phi": 0, "control.gains": published.MARKOVIAN_GAINS},
    {"control.phi": 0},
    {},
]
_CHEAPEST_SHARES = (0.9995, 0.99975, 1)  # those of the paper's table


@dataclass(frozen=True)
class CostComparison:
    """One design's mean cost per tick over the cheapest 99.95%, 99.975% and 100% of the runs."""

    design: str
    published: tuple[float, float, float]
    computed: list[float]


class MonteCarloStudy:
    """The paper's four designs, simulated on the same traces when this is made. `done` gets each share of the work."""

    def __init__(
        self, scenario: Callable[[dict[str, object]], Scenario], seed: int, done: Callable[[float], None]
    ) -> None:
        self._sampling = Sampling(published.HORIZON, published.CHANNEL_TRACES, published.NOISE_TRACES, seed)
        self.samples = {}
        for name, settings in zip(published.MONTE_CARLO_COSTS, _DESIGNS, strict=True):
            each = scenario(settings)
            schedule = gains_for(each, each.problem).schedule
            # The paper's costs know no fall.
            whole_runs = replace(each, state_limits=each.state_limits + np.inf)
            self._simulator = Simulator(whole_runs, schedule, ticks_in_all=self._sampling.ticks_in_all)
            self.samples[name] = sample(
                self._simulator, self._sampling, bands=True, done=lambda share: done(share / len(_DESIGNS))
            )

    @property
    def scenario(self) -> Scenario:
        """The last design's scenario. All four share its plant and its channel."""
        return self._simulator.scenario

    def costs(self) -> list[CostComparison]:
        """Each design's costs beside the published ones."""
        rows = []
        for name, samples in self.samples.items():
            ordered = np.sort(samples.costs, axis=None)
            means = [float(ordered[: round(share * len(ordered))].mean()) for share in _CHEAPEST_SHARES]
            rows.append(CostComparison(name, published.MONTE_CARLO_COSTS[name], means))
        return rows

    def noise_traces(self) -> Array:
        """The noise that the runs met, drawn again from the seed: [tick][state][noise trace]."""
        simulator, sampling = self._simulator, self._sampling
        blocks = (batch for batch in batches(simulator, sampling) if batch.traces.start == 0)
        return np.dstack(
            [
                np.vstack([each.noise.steps[0] for each in stretches(simulator, sampling, block)])
                for block in blocks
            ]
        )

    def drops_in_a_row(self) -> Integers:
        """How long the burst has lasted, or 0 on a delivery: [channel trace][tick]."""
        simulator, sampling = self._simulator, self._sampling
        blocks = (batch for batch in batches(simulator, sampling) if batch.lanes.start == 0)
        delivered = np.vstack(
            [
                np.hstack([each.paths.delivered for each in stretches(simulator, sampling, block)])
                for block in blocks
            ]
        )
        ticks = np.arange(1, delivered.shape[1] + 1)
        return np.asarray(ticks - np.maximum.accumulate(delivered * ticks, axis=1))
