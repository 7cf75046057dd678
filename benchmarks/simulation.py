"""The paper's million runs against well-vectorised NumPy, then with bands, then the twins, then a user's law.

Given the path of another install's `fadeloop` command, it times the twin against that, and nothing else.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fadeloop
from benchmarks.size import sized
from runtime.scenario.build import changed

CHANNELS, NOISES, TICKS = sized(2000, 20), sized(500, 8), 720


def with_numpy(scenario: fadeloop.Scenario, threads: int) -> float:
    """The median cost. Blocks fit the cache, and one batched product a tick does the whole step."""
    problem, gains, draw = scenario.problem, fadeloop.design(scenario).gains, np.random.default_rng(1)
    plant, channel = problem.plant, problem.channel
    noise = plant.noise_factor @ draw.standard_normal((TICKS, 4, NOISES))
    theta, choice = draw.choice(4, CHANNELS, p=channel.initial), np.empty((TICKS, CHANNELS), int)
    for tick in range(TICKS):
        before, theta = (
            theta,
            (draw.random((CHANNELS, 1)) > channel.transition.cumsum(axis=1)[theta, :-1]).sum(axis=1),
        )
        choice[tick] = np.where(draw.random(CHANNELS) < channel.delivery[theta], before, 4)
    inputs = [np.append(gain, 0) for gain in gains] + [np.append(np.zeros(4), problem.phi)]
    steps = np.array([np.vstack([np.pad(plant.A, ((0, 0), (0, 1))) + plant.B * u, u]) for u in inputs])
    weights = np.append(np.diag(problem.Q), problem.R)

    def block(traces: slice) -> np.ndarray:
        z = np.zeros((traces.stop - traces.start, 5, NOISES))
        squares = np.zeros_like(z)
        for tick in range(TICKS):
            z = steps[choice[tick, traces]] @ z
            z[:, :4] += noise[tick]
            squares += z * z
        return weights @ squares / TICKS

    with ThreadPoolExecutor(threads) as pool:
        return float(np.median(list(pool.map(block, [slice(at, at + 10) for at in range(0, CHANNELS, 10)]))))


class CopiedGains:
    """About the cheapest law there is, so that its time is the simulator's."""

    def __init__(self, scenario: fadeloop.Scenario, seed: int) -> None:
        self.gains = np.array(scenario.settings.control.options["gains"])

    def command(self, sample) -> np.ndarray:
        return self.gains[sample.theta] @ sample.x


def time_a_law(scenario: fadeloop.Scenario, runs: int = sized(500, 4)) -> None:
    """What a law adds to a tick, with the start of its process and its own work counted in."""
    gains = fadeloop.design(scenario).gains.tolist()
    own = changed(scenario, {"control.law": f"{__file__}:CopiedGains", "control.options.gains": gains})

    def seconds(name: str, design: fadeloop.Scenario, threads: int | None) -> tuple[float, float]:
        """On the clock; and of processor time, with the children's."""
        fadeloop.simulate(design, 1, duration=1, costs_only=True)
        used = sum(os.times()[:4])
        taken = timed(
            f"{runs} runs of {name} on {threads or 'every'} core",
            lambda: fadeloop.simulate(design, runs, seed=1, costs_only=True, threads=threads).median_cost,
        )
        return taken, sum(os.times()[:4]) - used

    compiled, alone = seconds("the gains", scenario, 1), seconds("a law", own, 1)
    clock, processor = np.subtract(alone, compiled) / (runs * TICKS) * 1e6
    print(f"  a law adds {clock:.1f} µs a tick, and {processor:.1f} µs of processor time")
    print(f"  {alone[0] / seconds('a law', own, None)[0]:.1f} times as fast as on one")


def against(other: str, runs: int = 6000) -> None:
    """The whole command from both installs, start-up included, each with its kernel already cached."""

    def seconds(command: list[str], runs: int) -> tuple[float, float]:
        """On the clock; and of processor time."""
        study = "simulate", "srv02", "--runs", str(runs), "--costs-only", "--seed", "1"
        with tempfile.TemporaryDirectory() as folder:
            start, used = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run([*command, *study], cwd=folder, capture_output=True, check=True)
            return time.perf_counter() - start, sum(os.times()[2:4]) - used

    taken = []
    for name, command in (("this install", [sys.executable, "-m", "fadeloop"]), (other, [other])):
        seconds(command, 1)
        taken.append(seconds(command, runs))
        print(f"{runs} runs of srv02, {name}: {taken[-1][0]:.1f} s, {taken[-1][1]:.1f} s of processor time")
    clock, processor = np.divide(taken[1], taken[0])
    print(f"  {clock:.1f} times as fast on the clock, and {processor:.1f} times by processor time")


def timed(name: str, work) -> float:
    start = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - start
    print(f"{name}: {seconds:.2f} s ({result:.4g})")
    return seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", help="the path of another install's fadeloop command")
    if other := parser.parse_args().other:
        against(os.path.abspath(shutil.which(other) or parser.error(f"{other} is not a command.")))
        sys.exit()

    paper = fadeloop.load_scenario("paper")

    def crossed(**options) -> float:
        return fadeloop.simulate(paper, CHANNELS, noise_traces=NOISES, seed=1, **options).median_cost

    timed("first call, which loads or compiles the kernel", lambda: crossed(costs_only=True))
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    ratios = []
    for _ in range(sized(9, 1)):  # in turns, so that the machine's moods hit both alike
        ours = timed("fadeloop, costs only", lambda: crossed(costs_only=True))
        ratios.append(timed("NumPy on every core", lambda: with_numpy(paper, os.cpu_count() or 1)) / ours)
    print(f"  {np.median(ratios):.1f} times as fast, from {min(ratios):.1f} to {max(ratios):.1f}")
    timed("with bands and rare falls", crossed)
    command = [
        sys.executable,
        "-m",
        "fadeloop",
        "simulate",
        "paper",
        "--costs-only",
        "--channel-traces",
        str(CHANNELS),
        "--noise-traces",
        str(NOISES),
    ]
    timed(
        "the command in a new process, costs only",
        lambda: subprocess.run(command, capture_output=True).returncode,
    )
    for name in ("srv02", "qube"):
        twin = fadeloop.load_scenario(name)
        fadeloop.simulate(twin, 1, costs_only=True)
        timed(
            f"1,000 one-minute runs of {name}, with bands and risk",
            lambda s=twin: (
                fadeloop.simulate(s, sized(1000, 8), duration=sized(60, 1), seed=1).fall_probability
            ),
        )
    time_a_law(paper)
