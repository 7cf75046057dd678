"""Design speed: the paper's gains against cvxpy with Clarabel, then growth with each size."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import time
from collections.abc import Callable

import numpy as np

import fadeloop
from control_design.burst_model import burst_model
from control_design.synthesis import synthesise


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def large(n: int, m: int, N: int, method: str) -> fadeloop.Scenario:
    draw = np.random.default_rng(1)
    A = draw.standard_normal((n, n))
    settings = {
        "plant.A": A * 1.1 / np.abs(np.linalg.eigvals(A)).max(),
        "plant.B": draw.standard_normal((n, m)),
        "plant.noise": 1,
        "channel.transition": 0.5 * np.eye(N) + 0.5 * draw.dirichlet(np.ones(N), N),
        "channel.delivery": np.linspace(0.3, 0.99, N),
        "control.phi": 0.5,
        "control.method": method,
    }
    return fadeloop.load_scenario(None, settings)


def growth() -> None:
    print("states inputs channel states   burst   exact   (designed and judged)   peak memory so far")
    sizes = [
        (20, 4, 16),
        (5, 4, 16),
        (10, 4, 16),
        (20, 1, 16),
        (20, 16, 16),
        (20, 4, 4),
        (20, 4, 64),
        (40, 4, 16),
    ]
    for n, m, N in sizes:
        times = [seconds(lambda s=large(n, m, N, name): fadeloop.design(s)) for name in ("burst", "exact")]  # noqa: B008
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{n:6} {m:6} {N:14} {times[0]:6.2f} s {times[1]:5.2f} s {peak:30.0f} MB")


def against_cvxpy() -> None:
    from control_design.lmi import solve_lmi

    problem = fadeloop.load_scenario("paper").problem
    contenders = (lambda: synthesise(problem), lambda: solve_lmi(burst_model(problem).system()))
    for name, repeats in (("five calls each in turn", 5), ("single calls in turn", 1)):
        rounds = [[[seconds(work) for _ in range(repeats)] for work in contenders] for _ in range(20)]
        ours, theirs = np.median(rounds, axis=(0, 2))
        print(
            f"paper, {name}: burst {ours * 1e3:.2f} ms, cvxpy {theirs * 1e3:.1f} ms: {theirs / ours:.0f} times"
        )


if __name__ == "__main__":
    growth()
    against_cvxpy()
