"""The public `simulate`: the study's figures, with the verdict and the warnings in sentences."""

from collections.abc import Callable

from controller_node.users_law import UNJUDGED
from fadeloop.api.design import adding_the_cure
from fadeloop.reports.words.caveats import caveats
from fadeloop.reports.words.verdict import explain
from fadeloop.results.simulation import Simulation
from fadeloop.studies.simulation.study import sampling_for, study_simulation
from runtime.scenario.scenario import Scenario


def simulate(
    scenario: Scenario,
    runs: int = 1000,
    *,
    noise_traces: int | None = None,
    duration: float = 60.0,
    seed: int | None = None,
    costs_only: bool = False,
    threads: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Simulation:
    """Run the scenario's gains, or its own law, `runs` times. A pendulum starts at the hand-over.

    With `noise_traces`, `runs` channel traces are each crossed with that many noise traces.
    `costs_only` leaves out the bands and the search for rare falls. `progress` gets each share of the work done.
    """
    sampling = sampling_for(scenario, runs, noise_traces, duration, seed, threads)
    with adding_the_cure(scenario):
        study = study_simulation(scenario, sampling, costs_only=costs_only, progress=progress)
    verdict = tuple(map(str, explain(study.design))) if study.design else (UNJUDGED,)
    return Simulation(**vars(study.figures), verdict=verdict, warnings=caveats(study))
