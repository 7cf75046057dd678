"""Running batches of runs on every core. Seeds belong to batches, so the threads cannot change a result."""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from channel_emulator.replay import read_replays
from control_design.closed_loop import theta_matters
from fadeloop.studies.compiled import CACHE_LINE
from fadeloop.studies.simulation.channels import Traces
from fadeloop.studies.simulation.controllers import Controllers, Paths, by_sample
from fadeloop.studies.simulation.histogram import NO_HISTOGRAM, Histogram
from fadeloop.studies.simulation.linear_kernel import (
    LANES,
    Kernel,
    KernelLaw,
    KernelShape,
    LinearModel,
    Runs,
    Stretch,
    linear_kernel,
)
from fadeloop.studies.simulation.recorded_source import sources_of
from fadeloop.studies.simulation.silences import LOST, find_silences, first_counts
from fadeloop.studies.simulation.twin_kernel import (
    COUNTS,
    INPUT,
    PLAN,
    SAMPLE_ROW,
    TwinLoop,
    twin_kernel,
    twin_loop,
)
from fadeloop.studies.simulation.twin_start import start_twins
from plant_drivers.loading import may_be_real
from plant_drivers.parameter_draw import ParameterDraw
from runtime.model.arrays import Array, Flags, Vector
from runtime.model.link.interface import Recording
from runtime.model.sensing.interface import AugmentedModel
from runtime.model.sensing.whole_state import WholeState
from runtime.model.silence import Sign
from runtime.scenario.parts import loop_of, silence_limits_of
from runtime.scenario.scenario import Scenario, timing_of
from runtime.scenario.settings import controller_has_state, sample_path_of

Job = TypeVar("Job")
Result = TypeVar("Result")
STRETCH_TICKS = 128  # ticks at a time: the noise of a block of lanes then stays in the cache
_NO_COMMANDS = np.zeros((0, 0))
RUNS_OF_A_LAW = 200  # a user's law is Python, and hundreds of times slower than compiled gains
_STEPPED_WORK = 400.0  # nanoseconds that stepping adds to a tick of one run
_STRETCHES_REMEMBERED = 64  # of the reference, which every batch asks for again


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Random numbers for one stream of a seed. Different streams are independent."""
    return np.random.Generator(np.random.SFC64([seed, *stream]))


def in_order(
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    threads: int | None,
    abandon: Callable[[], None] = lambda: None,
) -> Generator[Result, None, None]:
    """Run jobs on threads, a few at a time, and yield results in order. Ctrl-C or an error calls `abandon`."""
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

    is_linear: bool  # a linear run's state goes on after its fall, and is Gaussian given the channel
    usual_runs: int
    batch_traces: int  # of independent runs
    crossed_batch: tuple[int, int]  # channel traces, and noise traces
    recovery: float  # seconds after a burst in which it can still bring a fall, if over the usual ticks


_LINEAR, _TWIN = Traits(True, 10_000, 500, (1000, LANES), 0.0), Traits(False, 500, 16, (2, 8), 1.5)


def traits_of(scenario: Scenario) -> Traits:
    """The traits of a scenario's kind of plant. Nothing else counts, so that compared designs meet the same traces."""
    return _TWIN if scenario.rig else _LINEAR


def usual_runs(scenario: Scenario, *compared: Scenario) -> int:
    """How many runs each of these designs gets, if the user does not say."""
    if any(each.settings.control.law for each in (scenario, *compared)):
        return RUNS_OF_A_LAW
    return traits_of(scenario).usual_runs


class Noise(NamedTuple):
    """The noise of some ticks. A step's noise includes the next sample's (its kick), so only the first is apart."""

    steps: Array  # [channel trace, or one for all][tick][s][noise trace]
    first_kick: Array | None = None  # the same, without ticks

    def begin(self, runs: Runs) -> None:
        """Add the first sample's noise to the runs' state."""
        if self.first_kick is not None:
            runs.state[:, : self.first_kick.shape[1]] += self.first_kick

    def each(self, change: Callable[[Array], Array]) -> "Noise":
        """This noise with `change` applied to both arrays."""
        return Noise(change(self.steps), None if self.first_kick is None else change(self.first_kick))


class Simulator:
    """A scenario's loop, ready for its kernel.

    With no `schedule` of gains, or with a state predictor, it is `commanded`: the commands come from outside,
    and each tick is `sense` and then `act`. `ticks_in_all` sizes the study: large ones compile their own kernel.
    A `recording` takes the place of `emulator.trace`.
    """

    def __init__(
        self,
        scenario: Scenario,
        schedule: Array | None,
        *,
        ticks_in_all: int = 0,
        recording: Recording | None = None,
    ) -> None:
        self.scenario, self.has_law, problem = scenario, schedule is None, scenario.problem
        self.commanded = self.has_law or controller_has_state(scenario.settings)
        shape = 1, problem.channel.states, scenario.command_size, problem.plant.states
        self.schedule = np.zeros(shape) if schedule is None else schedule
        of_commands, of_samples = read_replays(scenario)
        self.traits, self.loop = (
            traits_of(scenario),
            loop_of(scenario, None, recording or of_commands, of_samples),
        )
        self.timing, self.sample_path = timing_of(scenario), sample_path_of(scenario.settings)
        self.silence_limits = silence_limits_of(scenario, real=may_be_real(scenario))
        self.channel, self.max_silent_ticks = self.loop.problem.channel, self.silence_limits[0].allowed
        self.source, self._sample_source = sources_of(self.loop.link)
        # A twin's kernel has the pendulum's own encoders and observer for its sensing.
        sensing = WholeState(problem.plant) if scenario.rig else self.loop.sensing
        self._augmented, readings = sensing.augmented(), scenario.reading_size * self.has_law
        arrays = self.schedule, problem.phi, scenario.input_range, scenario.state_limits, problem.Q, problem.R
        self._law = KernelLaw(*(np.array(each, float, order="C") for each in arrays))
        self._equilibria = functools.lru_cache(_STRETCHES_REMEMBERED)(
            functools.partial(_equilibria, scenario)
        )
        self._kernel: Kernel
        self._plant: TwinLoop | LinearModel
        if not self.traits.is_linear:
            self._kernel, self._plant, self._sample_row = twin_kernel, twin_loop(scenario), SAMPLE_ROW
            self._start = np.zeros(PLAN + problem.packet_length)
            self._input_row, self._readings = INPUT, slice(COUNTS, COUNTS + readings)
        else:
            start, rest = (
                _augmented_state(scenario, self._augmented, x, readings)
                for x in (scenario.start, scenario.target.operating_point.x)
            )
            if readings:
                self._augmented = self._augmented.with_readings(sensing.readings(), problem.plant.states)
            form = _form(scenario, self._augmented, commanded=self.commanded)
            self._plant = _linear_model(scenario, self._augmented, rest, form)
            self._kernel, self._sample_row = linear_kernel(form, ticks_in_all), form.sample_row
            self._start = np.pad(start, (0, form.row_size - form.size))
            self._input_row, self._readings = form.size, slice(form.sample_row - readings, form.sample_row)

    @property
    def tick_work(self) -> float:
        """Roughly the nanoseconds that one tick of one run takes. It sizes batches, and is never measured."""
        if not self.traits.is_linear:
            return 300.0 * self.scenario.steps_per_tick + _STEPPED_WORK * self.commanded
        return (
            20
            + _STEPPED_WORK * self.commanded
            + 2.0 * len(self._start) * sum(self.scenario.problem.plant.B.shape)
        )

    def parameter_draws(self, draw: np.random.Generator, sources: int, lanes: int) -> Array:
        """Each run's parameter draw, [source][parameter][lane]. A linear plant has no parameters to draw."""
        return draw.uniform(
            -1, 1, (sources, 0 if self.traits.is_linear else len(ParameterDraw._fields), lanes)
        )

    def begin(self, parameter_draws: Array) -> Runs:
        """Runs at their start. `parameter_draws` has a row for each channel trace, and a lane for each noise trace."""
        traces, _, lanes = parameter_draws.shape
        runs = Runs(
            state=np.tile(self._start[:, None], (traces, 1, lanes)),
            cost=np.zeros((traces, lanes)),
            upright=np.zeros((traces, lanes)),
            silences=first_counts(self.silence_limits, traces),
            silent_at=np.full(traces, np.inf),
        )
        if isinstance(self._plant, TwinLoop):
            start_twins(self.scenario, self._plant, self._law, runs, parameter_draws)
        return runs

    def noise(
        self, process: np.random.Generator, sensors: np.random.Generator, sources: int, ticks: int, lanes: int
    ) -> Noise:
        """Draw the process and sensor noise of so many ticks."""
        steps = _gaussian(process, self._augmented.noise, sources, ticks, lanes)
        if not self._augmented.kick.size:
            return Noise(steps)
        kicks = _gaussian(sensors, self._augmented.kick, sources, ticks, lanes)
        steps[:, :-1] += kicks[:, 1:]
        return Noise(steps, kicks[:, 0])

    def controllers(self, draw: np.random.Generator, traces: int) -> Controllers:
        """The controllers of so many traces, before tick 0."""
        care = self.commanded or theta_matters(self.schedule)
        return Controllers(self.loop, self.timing, draw, traces, self._sample_source, care=care)

    def whole_paths(self, traces: Traces, draw: np.random.Generator) -> Paths:
        """The paths of traces that end with their runs, and so cannot show the commands that are then in flight.

        To miss no silence within them, the quickest command is taken to be heard only when it is due.
        """
        paths, delay = self.controllers(draw, len(traces.delivered)).meet(traces), self.timing.delay
        beyond = Paths._make(np.ones((len(each), delay), each.dtype) for each in paths)
        paths = next(
            by_sample(iter((paths, beyond)), [paths.delivered.shape[1]], self.timing, self.sample_path)
        )
        paths.transit[paths.transit != LOST] += (
            delay - np.flatnonzero(self.loop.link.probabilities.transit)[0]
        )
        return paths

    def advance(
        self, runs: Runs, first: int, paths: Paths, noise: Noise, histogram: Histogram = NO_HISTOGRAM
    ) -> None:
        """Run some ticks under the gains."""
        noise.begin(runs)
        self.act(runs, self.stretch(first, paths, noise.steps), histogram)

    def stretch(self, first: int, paths: Paths, noise: Array) -> Stretch:
        """Whole ticks, as the kernel takes them."""
        return Stretch(
            first,
            np.ascontiguousarray(paths.theta_used),
            np.ascontiguousarray(paths.delivered),
            np.require(noise, requirements=("C", "W")),  # if read-only, the kernel would compile again
            self._equilibria(first if self.scenario.target.moves else 0, noise.shape[1]),
            senses=True,
            acts=True,
            commands=_NO_COMMANDS,
        )

    def sense(self, runs: Runs, tick: Stretch) -> tuple[Array, Array]:
        """The first half of one tick, for runs of one lane: each one's sample, and its readings if a law gets them.

        The sample of a run that has ended is not finite.
        """
        if not self.traits.is_linear:  # a linear run's sample is ready once the tick before is over
            self._kernel(self._plant, self._law, runs, tick._replace(acts=False), NO_HISTOGRAM)
        return runs.state[:, self._sample_row :, 0][:, : self.scenario.problem.plant.states], runs.state[
            :, self._readings, 0
        ]

    def applied(self, runs: Runs) -> Array:
        """The last input of each run of one lane."""
        return runs.state[:, self._input_row :, 0][:, : self.scenario.problem.plant.inputs]

    def count_silence(self, runs: Runs, sign: Sign, came: Flags, first: int) -> None:
        """End the runs that go without this sign of life for too long. `came` is [trace][tick]."""
        find_silences(self.silence_limits, sign, came, first, runs.silences, runs.silent_at)

    def act(self, runs: Runs, stretch: Stretch, histogram: Histogram) -> None:
        """Run a stretch to its end."""
        self.count_silence(runs, "applied", stretch.delivered, stretch.first)
        self._kernel(self._plant, self._law, runs, stretch, histogram)
        np.minimum(runs.upright, runs.silent_at[:, None], out=runs.upright)


def _equilibria(scenario: Scenario, first: int, ticks: int) -> Array:
    points = (scenario.target.at(tick * scenario.period) for tick in range(first, first + ticks))
    return np.array([[*point.x, *point.u] for point in points], float)


def _form(scenario: Scenario, augmented: AugmentedModel, *, commanded: bool) -> KernelShape:
    problem, n = scenario.problem, scenario.problem.plant.states
    return KernelShape(
        n,
        problem.plant.inputs,
        size=len(augmented.A),
        drivers=len(augmented.A) if augmented.A[:n, n:].any() else n,
        packet_length=problem.packet_length,
        watched=int(np.isfinite(scenario.state_limits).sum()),
        diagonal=np.array_equal(problem.Q, np.diag(np.diag(problem.Q))),
        saturating=bool(np.isfinite(scenario.input_range).any()),
        steered=not scenario.target.is_origin,
        commanded=commanded,
    )


def _augmented_state(scenario: Scenario, augmented: AugmentedModel, x: Vector, readings: int) -> Array:
    """The augmented state s of a plant that is known to be at x, with its readings if there are any."""
    outputs, s = scenario.problem.outputs, np.resize(x, len(augmented.A))
    return np.insert(s, len(s) - len(x), (outputs.C @ x if outputs else x)[:readings])


def _linear_model(
    scenario: Scenario, augmented: AugmentedModel, rest: Array, form: KernelShape
) -> LinearModel:
    arrays = (
        augmented.A,
        augmented.B,
        rest - augmented.A @ rest - augmented.B @ scenario.target.operating_point.u,
    )
    A, B, drift = (np.array(each, float, order="C") for each in arrays)
    return LinearModel(A, B, drift, form.numbers())


def _gaussian(draw: np.random.Generator, factor: Array, sources: int, ticks: int, lanes: int) -> Array:
    white = draw.standard_normal((sources, ticks, factor.shape[1], lanes))
    if lanes == 1:
        return np.asarray(white[..., 0] @ factor.T)[..., None]
    # A vector load that straddles two cache lines costs double.
    size = sources * ticks * len(factor) * lanes
    spare = np.empty(size + CACHE_LINE // 8)
    aligned = spare[-spare.ctypes.data % CACHE_LINE // 8 :][:size].reshape(sources, ticks, -1, lanes)
    return np.matmul(factor, white, out=aligned)
