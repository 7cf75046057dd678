"""Runs under a user's law. The kernel stops in the middle of each tick, and the law's process gives the commands."""

import threading
from collections.abc import Sequence

import numpy as np

from fadeloop.studies.simulation.controllers import Paths
from fadeloop.studies.simulation.engine import Noise, Simulator
from fadeloop.studies.simulation.histogram import Histogram
from fadeloop.studies.simulation.law_process import LawProcess, Question
from fadeloop.studies.simulation.linear_kernel import Runs
from runtime.model.arrays import Array
from runtime.scenario.scenario import Scenario


class LawProcesses:
    """One process for each thread that asks for one."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._lock, self._killed = scenario, threading.Lock(), False
        self._by_thread: dict[int, LawProcess] = {}

    def mine(self) -> LawProcess:
        """The calling thread's."""
        with self._lock:
            if (thread := threading.get_ident()) not in self._by_thread:
                self._by_thread[thread] = LawProcess(self._scenario)
            if self._killed:
                self._by_thread[thread].kill()
            return self._by_thread[thread]

    def kill(self) -> None:
        """Free every thread that waits for a law."""
        with self._lock:
            self._killed = True
            for process in self._by_thread.values():
                process.kill()

    def close(self) -> None:
        """Once no thread asks any more."""
        for process in self._by_thread.values():
            process.close()


class LawRuns:
    """Some runs, with a seed each. A law can drop its own commands, so no two of them share a row of drops."""

    def __init__(self, simulator: Simulator, process: LawProcess, seeds: Sequence[int]) -> None:
        self.warnings: list[tuple[int, str]] = []  # each run's first, with its tick
        self._simulator, self._process, self._seeds = simulator, process, seeds
        self._delivered: Sequence[bool | None] = [None] * len(seeds)

    def advance(self, runs: Runs, first: int, paths: Paths, noise: Noise, histogram: Histogram) -> None:
        """As `Simulator.advance`, but `runs` has one lane, and a row for each pair of channel trace and noise trace."""
        simulator, (traces, ticks), lanes = self._simulator, paths.delivered.shape, noise.steps.shape[-1]
        paths = Paths._make(each.repeat(lanes, axis=0) for each in paths)
        noise = noise.each(lambda each: _a_row_for_each_lane(each, traces))
        noise.begin(runs)
        for k in range(ticks):
            now = slice(k, k + 1)
            tick = simulator.stretch(first + k, paths.ticks(now), noise.steps[:, now])
            x = simulator.sense(runs, tick)
            going = np.isfinite(x).all(axis=1)
            commands, warnings = self._process.ask(
                Question(
                    tick.first,
                    self._seeds if tick.first == 0 else (),
                    np.flatnonzero(going & paths.sampled[:, k]).tolist(),
                    x,
                    tick.theta_used[:, 0].tolist(),
                    self._delivered,
                )
            )
            self.warnings += [(tick.first, text) for text in warnings]
            applied = tick.delivered & (np.isfinite(commands[:, 0]) | ~going)[:, None]
            simulator.act(runs, tick._replace(delivered=applied, senses=False, commands=commands), histogram)
            acks = zip(applied[:, 0].tolist(), paths.answered[:, k].tolist(), strict=True)
            self._delivered = [delivered if in_time else None for delivered, in_time in acks]


def _a_row_for_each_lane(noise: Array, traces: int) -> Array:
    by_lane = np.moveaxis(np.broadcast_to(noise, (traces, *noise.shape[1:])), -1, 1)
    return by_lane.reshape(-1, *noise.shape[1:-1], 1)
