"""What the plant and the channel allow, whatever the gains."""

import numpy as np

from control_design.exact_model import tick_maps
from runtime.model.arrays import Array, spectral_radius
from runtime.model.channel import MarkovChannel
from runtime.model.plant import LinearPlant
from runtime.model.problem import Problem

_SURVIVABLE_GROWTH = 100  # a loop seldom holds its states nearer to rest than 1% of their limits
_LONGEST_SURVIVABLE = 1000  # ticks; a plant that survives longer bursts needs no other gains for them
_ON_THE_CIRCLE = 1e-9  # an eigenvalue's magnitude may miss 1 by this much through rounding
_RANK_TOLERANCE = 1e-12  # a singular value this far below the largest counts as zero


def burst_margin(plant: LinearPlant, channel: MarkovChannel) -> float:
    """ρ(P0)·ρ(A)²: how the mean squared state grows with each further drop. Stability needs it below 1."""
    return spectral_radius(channel.drop_matrix) * spectral_radius(plant.A) ** 2


def survivable_burst(plant: LinearPlant, limits: Array, most: int = _LONGEST_SURVIVABLE) -> int:
    """Roughly the longest burst, of up to `most` ticks, that the plant has a fair chance to survive within its limits.

    By then its noise alone has spread a state to its limit, or a small error has grown that far.
    """
    most = min(most, _LONGEST_SURVIVABLE)
    spread, growth = plant.noise, max(spectral_radius(plant.A), 1.0)
    for length in range(1, most):
        spread = plant.A @ spread @ plant.A.T + plant.noise
        if growth ** (length + 1) > _SURVIVABLE_GROWTH or not (spread.diagonal() < limits**2).all():
            return length
    return most


def unreachable_mode(plant: LinearPlant) -> complex | None:
    """An eigenvalue of A that does not decay and that no input can move."""
    return _hidden_mode(plant.A, plant.B, np.inf)


def unweighted_mode(problem: Problem) -> complex | None:
    """An eigenvalue of A on the unit circle that costs nothing, so that the best gains leave it alone."""
    return _hidden_mode(problem.plant.A.T, problem.Q, 1 + _ON_THE_CIRCLE)


def _hidden_mode(A: Array, B: Array, largest: float) -> complex | None:
    """The Popov-Belevitch-Hautus test."""
    values = np.linalg.eigvals(A)
    values = values[(np.abs(values) >= 1 - _ON_THE_CIRCLE) & (np.abs(values) <= largest)]
    pencil = np.hstack([A, B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)])
    sizes = np.linalg.svd(pencil - values[:, None, None] * np.eye(*pencil.shape), compute_uv=False)
    hidden = values[sizes[:, -1] <= _RANK_TOLERANCE * sizes[:, 0].clip(1)]
    return complex(hidden[0]) if hidden.size else None


def perfect_link_radius(problem: Problem, gains: Array) -> float:
    """The largest ρ(A + B K) over the channel states' gains, with any delay. Only a packet's first step ever acts."""
    plant = problem.plant
    if not problem.delay:
        return float(np.abs(np.linalg.eigvals(plant.A + plant.B @ gains[..., : plant.inputs, :])).max())
    on_delivery, width = tick_maps(problem)[0][0], gains.shape[-1]
    closed = on_delivery[:, -problem.command_size :] @ gains @ np.eye(width, len(on_delivery))
    return float(np.abs(np.linalg.eigvals(on_delivery[:, : len(on_delivery)] + closed)).max())
