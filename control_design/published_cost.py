"""The paper's costs in the burst model: Theorem 1 over a horizon, and the long-run J∞."""

import numpy as np

from control_design.burst_model import BurstModel, powers
from control_design.jump_system import best_gains, pull_back, under_gains
from runtime.model.arrays import Array
from runtime.model.channel import stationary_distribution


def _burst_noise(model: BurstModel) -> tuple[Array, Array]:
    """For a burst of h: the covariance that noise leaves at its end, and the cost it runs up on the way."""
    plant = model.problem.plant
    steps = powers(plant.A, len(model.maps) - 1)
    spread = (steps @ plant.noise @ steps.swapaxes(1, 2)).cumsum(axis=0)
    return spread, np.concatenate([[0], np.tensordot(spread, model.problem.Q).cumsum()[:-1]])


def _settled(weights: Array) -> Array:
    """The long-run distribution of a chain of bursts. Its rows fall short of 1 by what L cuts off."""
    chain = weights.sum(axis=1)
    totals = chain.sum(axis=1, keepdims=True)
    return stationary_distribution(
        np.where(totals > 0, chain / np.where(totals > 0, totals, 1), 1 / len(chain))
    )


def long_run_cost(model: BurstModel, values: Array) -> float:
    """The paper's long-run cost J∞, which is per delivery, not per tick."""
    spread, on_the_way = _burst_noise(model)
    bursts = np.tensordot(_settled(model.burst_ends), model.burst_ends, axes=1)
    return float((bursts * (on_the_way[:, None] + np.einsum("hab,jab->hj", spread, values))).sum())


def second_moment(model: BurstModel, gains: Array) -> Array:
    """E[x xᵀ] at deliveries in the long run, for gains with ρ(Λ) < 1."""
    bursts = np.tensordot(_settled(model.zeta), model.zeta, axes=1)
    sources = np.tensordot(bursts.T, _burst_noise(model)[0], axes=1)
    return np.asarray(model.system().close(gains).accumulate(sources[None], forward=True)[0].sum(axis=0))


def over_horizon(model: BurstModel, ticks: int, given: Array | None = None) -> tuple[Array, float]:
    """Theorem 1's gains for each tick, or the given ones, and their J_T from x0."""
    problem = model.problem
    N, n = problem.channel.states, problem.plant.states
    spread, on_the_way = _burst_noise(model)
    system = model.system()
    # The values and noise costs of the ticks that a burst can reach, nearest first.
    values, from_noise = np.tile(problem.Q, (1, N, 1, 1)), np.zeros((1, N))
    schedule = np.empty((ticks, N, problem.command_size, n)) if given is None else given
    for tick in reversed(range(ticks)):
        H = len(values)
        now = system if len(model.maps) == H else model.system(H - 1)
        flat = values.reshape(H, N, n * n)
        ahead = (now.weights.swapaxes(0, 1) @ flat).swapaxes(0, 1).reshape(N, H, n, n)
        action_cost = now.stage + pull_back(now.maps, ahead)
        if given is None:
            schedule[tick] = best_gains(action_cost, n)
        after = on_the_way[:H, None] + (flat @ spread[:H].reshape(H, n * n, 1))[..., 0] + from_noise
        latest = under_gains(action_cost, schedule[min(tick, len(schedule) - 1)])
        keep = len(model.maps) - 1
        from_noise = np.vstack([(model.burst_ends[:, :H] * after).sum(axis=(1, 2)), from_noise[:keep]])
        values = np.concatenate([latest[None], values[:keep]])
    return schedule, float(problem.channel.initial @ (values[0] @ problem.x0 @ problem.x0 + from_noise[0]))
