"""Design speed: the paper's gains against cvxpy with Clarabel, then growth with each size."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import time
import warnings
from collections.abc import Callable

import numpy as np

import fadeloop
from benchmarks.size import sized
from control_design.burst_model import burst_model
from control_design.jump_system import JumpSystem, best_gains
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
    for n, m, N in sized(sizes, [(3, 1, 2)]):
        times = [seconds(lambda s=large(n, m, N, name): fadeloop.design(s)) for name in ("burst", "exact")]  # noqa: B008
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{n:6} {m:6} {N:14} {times[0]:6.2f} s {times[1]:5.2f} s {peak:30.0f} MB")


def plain_lmi(system: JumpSystem) -> np.ndarray:
    """The paper's LMI as one would type it: maximise Σ tr X_i under [[𝒜 − X, 𝒞ᵀ], [𝒞, ℬ]] ⪰ 0. Gives the gains.

    It is handed the model's tables, and nothing of our solution.
    """
    import cvxpy as cp

    size, width = system.size, system.maps.shape[2]
    values = [cp.Variable((size, size), symmetric=True) for _ in range(system.modes)]
    stacked, own = cp.hstack([cp.vec(each, order="C") for each in values]), np.eye(size, width)
    constraints = [each >> 0 for each in values]
    for mode, value in enumerate(values):
        linear = np.einsum("hj,hac,hbd->cdjab", system.weights[mode], system.maps, system.maps, optimize=True)
        onward = cp.reshape(linear.reshape(width * width, -1) @ stacked, (width, width), order="C")
        constraints.append(system.stage[mode] + onward - own.T @ value @ own >> 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Clarabel calls it inaccurate; the gains are compared below
        cp.Problem(cp.Maximize(sum(map(cp.trace, values))), constraints).solve(solver=cp.CLARABEL)
    return best_gains(system.action_cost(np.array([each.value for each in values])), size)


def against_cvxpy() -> None:
    problem = fadeloop.load_scenario("paper").problem
    candidates = (lambda: synthesise(problem).schedule[0], lambda: plain_lmi(burst_model(problem).system()))
    print(f"the two sets of gains differ by {np.abs(candidates[0]() - candidates[1]()).max():.1e} at most")
    for name, repeats in (("five calls each in turn", 5), ("single calls in turn", 1)):
        rounds = [
            [[seconds(work) for _ in range(repeats)] for work in candidates] for _ in range(sized(20, 1))
        ]
        ours, theirs = np.median(rounds, axis=(0, 2))
        print(
            f"paper, {name}: burst {ours * 1e3:.2f} ms, cvxpy {theirs * 1e3:.1f} ms: {theirs / ours:.0f} times"
        )


if __name__ == "__main__":
    growth()
    against_cvxpy()
