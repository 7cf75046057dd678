"""Running batches of runs on every core. Seeds belong to batches, so the threads cannot change a result."""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from channel_emulator.replay import read_replay
from fadeloop.studies.compiled import CACHE_LINE
from fadeloop.studies.simulation.channels import ChannelSource, find_silences
from fadeloop.studies.simulation.histogram import NO_HISTOGRAM, Histogram
from fadeloop.studies.simulation.linear_kernel import (
    LANES,
    Form,
    Law,
    LinearModel,
    Runs,
    Stretch,
    linear_kernel,
)
from fadeloop.studies.simulation.measured_link import MeasuredSource
from fadeloop.studies.simulation.twin_kernel import PLAN, SAMPLE_ROW, TwinLoop, twin_kernel, twin_loop
from fadeloop.studies.simulation.twin_start import start_twins
from plant_drivers.days import Day
from plant_drivers.loading import may_be_real
from runtime.model.arrays import Array, ChannelStates, Flags
from runtime.model.plant import covariance_factor
from runtime.scenario.lateness import late_share, with_late_commands
from runtime.scenario.scenario import Scenario

Job = TypeVar("Job")
Result = TypeVar("Result")
STRETCH_TICKS = 128  # ticks at a time: the noise of a block of lanes then stays in the cache
_NO_COMMANDS = np.zeros((0, 0))
RUNS_OF_A_LAW = 200  # a user's law is Python, and hundreds of times slower than compiled gains
_STRETCHES_REMEMBERED = 64  # of the reference, which every batch asks for again


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Random numbers for one stream of a seed. Different streams are independent."""
    return np.random.Generator(np.random.SFC64([seed, *stream]))


def in_order(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    threads: int | None,
    abandon: Callable[[], None] = lambda: None,
) -> Iterator[Result]:
    """Only a few jobs are ever in hand. On Ctrl-C or an error, `abandon` can tell those to hurry."""
    threads = threads or os.cpu_count() or 1
    with ThreadPoolExecutor(threads) as pool, contextlib.ExitStack() as leaving:
        leaving.callback(abandon)
        waiting: deque[Future[Result]] = deque()
        for job in jobs:
            waiting.append(pool.submit(work, job))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
        leaving.pop_all()


class Traits(NamedTuple):
    """How a kind of plant is best simulated."""

    is_linear: bool  # a linear run goes on after its fall, and its state is Gaussian given the channel
    usual_runs: int
    batch_traces: int  # of independent runs
    crossed_batch: tuple[int, int]  # channel traces, and noise traces
    recovery: (
        float  # seconds after a burst in which it can still bring a fall, if that is over the usual ticks
    )


_LINEAR, _TWIN = Traits(True, 10_000, 500, (1000, LANES), 0.0), Traits(False, 500, 16, (2, 8), 1.5)


def traits_of(scenario: Scenario) -> Traits:
    """They depend only on the kind of plant, so that designs under comparison meet the same traces."""
    return _TWIN if scenario.rig else _LINEAR


def usual_runs(scenario: Scenario, *compared: Scenario) -> int:
    """How many runs each of these designs gets, if the user does not say."""
    if any(each.settings.control.law for each in (scenario, *compared)):
        return RUNS_OF_A_LAW
    return traits_of(scenario).usual_runs


class Loop:
    """A scenario, ready for its kernel. `channel` counts late commands among its drops.

    With no `schedule` of gains, the commands come from outside: each tick is `sense`, and then `act`.
    """

    def __init__(self, scenario: Scenario, schedule: Array | None) -> None:
        self.scenario, self.commanded, problem = scenario, schedule is None, scenario.problem
        shape = 1, problem.channel.states, scenario.command_size, problem.plant.states
        self.schedule = np.zeros(shape) if schedule is None else schedule
        self.traits, self.channel = traits_of(scenario), with_late_commands(scenario).channel
        self.max_silent_ticks = scenario.silent_ticks_allowed(real=may_be_real(scenario))
        self.source: ChannelSource | MeasuredSource = ChannelSource(self.channel)
        if (path := scenario.settings.emulator.trace) and not scenario.settings.radio.family:
            self.source = MeasuredSource(read_replay(scenario, path), problem.channel, late_share(scenario))
        arrays = self.schedule, problem.phi, scenario.input_range, scenario.state_limits, problem.Q, problem.R
        self._law = Law(*(np.array(each, float, order="C") for each in arrays))
        self._equilibria = functools.lru_cache(_STRETCHES_REMEMBERED)(
            functools.partial(_equilibria, scenario)
        )
        self._plant: TwinLoop | LinearModel
        if not self.traits.is_linear:
            self._kernel, self._plant, self._sample_row = twin_kernel(), twin_loop(scenario), SAMPLE_ROW
            self._start = np.zeros(PLAN + problem.packet_length)
        else:
            form, self._plant = _form(scenario, commanded=self.commanded), _linear_model(scenario)
            self._kernel, self._sample_row = linear_kernel(form), form.sample_row
            self._start = np.array(form.first_state(scenario.start.tolist()))

    @property
    def tick_work(self) -> float:
        """Roughly the nanoseconds that one tick of one run takes. It sizes batches, and is never measured."""
        if not self.traits.is_linear:
            return 300.0 * self.scenario.steps_per_tick
        return 20 + 2.0 * len(self._start) * sum(self.scenario.problem.plant.B.shape)

    def days(self, draw: np.random.Generator, sources: int, lanes: int) -> Array:
        """What is drawn once for a run, [source][figure][lane]. A linear plant is the same every day."""
        return draw.uniform(-1, 1, (sources, 0 if self.traits.is_linear else len(Day._fields), lanes))

    def begin(self, days: Array) -> Runs:
        """Runs at their start. `days` has a row for each channel trace, and a lane for each noise trace."""
        traces, _, lanes = days.shape
        runs = Runs(
            state=np.tile(self._start[:, None], (traces, 1, lanes)),
            cost=np.zeros((traces, lanes)),
            upright=np.zeros((traces, lanes)),
            drops_in_a_row=np.zeros(traces, np.int64),
            silent_at=np.full(traces, np.inf),
        )
        if isinstance(self._plant, TwinLoop):
            start_twins(self.scenario, self._plant, self._law, runs, days)
        return runs

    def noise(
        self, process: np.random.Generator, sensors: np.random.Generator, sources: int, ticks: int, lanes: int
    ) -> Array:
        """Process noise and then measurement noise, [source][tick][state, then output][lane]."""
        problem = self.scenario.problem
        noise = _gaussian(process, problem.plant.noise_factor, sources, ticks, lanes)
        if problem.outputs is None:
            return noise
        errors = _gaussian(sensors, covariance_factor(problem.outputs.noise), sources, ticks, lanes)
        return np.concatenate([noise, errors], axis=2)

    def advance(
        self,
        runs: Runs,
        first: int,
        before: ChannelStates,
        delivered: Flags,
        noise: Array,
        histogram: Histogram = NO_HISTOGRAM,
    ) -> None:
        """`before[trace, k]` is θ of the tick before."""
        self.act(runs, self.stretch(first, before, delivered, noise), histogram)

    def stretch(self, first: int, before: ChannelStates, delivered: Flags, noise: Array) -> Stretch:
        """Whole ticks, as the kernel takes them."""
        used = np.array(before, np.uint8, order="C")
        if first == 0:
            used[:, 0] = self.scenario.problem.channel.initial.argmax()  # no acknowledgement has come yet
        return Stretch(
            first,
            used,
            np.ascontiguousarray(delivered),
            np.ascontiguousarray(noise),
            self._equilibria(first if reference_moves(self.scenario) else 0, delivered.shape[1]),
            senses=True,
            acts=True,
            commands=_NO_COMMANDS,
        )

    def sense(self, runs: Runs, tick: Stretch) -> Array:
        """The first half of one tick, for runs of one lane: each one's sample, which is not finite if it has ended."""
        self._kernel(self._plant, self._law, runs, tick._replace(acts=False), NO_HISTOGRAM)
        return runs.state[:, self._sample_row :, 0][:, : self.scenario.problem.plant.states]

    def act(self, runs: Runs, stretch: Stretch, histogram: Histogram) -> None:
        """Run a stretch to its end."""
        find_silences(
            stretch.delivered, stretch.first, self.max_silent_ticks, runs.drops_in_a_row, runs.silent_at
        )
        self._kernel(self._plant, self._law, runs, stretch, histogram)
        np.minimum(runs.upright, runs.silent_at[:, None], out=runs.upright)

    def run_whole(self, theta: ChannelStates, delivered: Flags, draw: np.random.Generator) -> Runs:
        """Whole channel traces, each with noise of its own."""
        traces, ticks = delivered.shape
        runs = self.begin(self.days(draw, traces, 1))
        for first in range(0, ticks, STRETCH_TICKS):
            part = slice(first, min(first + STRETCH_TICKS, ticks))
            self.advance(
                runs,
                first,
                theta[:, part],
                delivered[:, part],
                self.noise(draw, draw, traces, part.stop - first, 1),
            )
        return runs


def reference_moves(scenario: Scenario) -> bool:
    """Whether the equilibrium changes during a run, so that the loop never settles."""
    signal = scenario.target.signal
    return signal is not None and len(set(signal.extremes)) > 1


def _equilibria(scenario: Scenario, first: int, ticks: int) -> Array:
    points = (scenario.target.at(tick * scenario.period) for tick in range(first, first + ticks))
    return np.array([[*point.x, *point.u] for point in points], float)


def _form(scenario: Scenario, *, commanded: bool) -> Form:
    problem = scenario.problem
    return Form(
        problem.plant.states,
        problem.plant.inputs,
        outputs=len(problem.outputs.C) if problem.outputs else 0,
        packet_length=problem.packet_length,
        watched=int(np.isfinite(scenario.state_limits).sum()),
        diagonal=np.array_equal(problem.Q, np.diag(np.diag(problem.Q))),
        saturating=bool(np.isfinite(scenario.input_range).any()),
        steered=not scenario.target.is_origin,
        commanded=commanded,
    )


def _linear_model(scenario: Scenario) -> LinearModel:
    plant, outputs = scenario.problem.plant, scenario.problem.outputs
    sensing = (outputs.C, outputs.gain) if outputs else (np.zeros((0, 0)),) * 2
    arrays = plant.A, plant.B, scenario.target.drift(plant.A, plant.B), *sensing
    return LinearModel(*(np.array(each, float, order="C") for each in arrays))


def _gaussian(draw: np.random.Generator, factor: Array, sources: int, ticks: int, lanes: int) -> Array:
    white = draw.standard_normal((sources, ticks, len(factor), lanes))
    if lanes == 1:
        return np.asarray(white[..., 0] @ factor.T)[..., None]
    # A vector load that straddles two cache lines costs double.
    spare = np.empty(white.size + CACHE_LINE // 8)
    aligned = spare[-spare.ctypes.data % CACHE_LINE // 8 :][: white.size].reshape(white.shape)
    return np.matmul(factor, white, out=aligned)
