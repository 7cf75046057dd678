"""The coupled Riccati equations of a jump system: find gains that stabilise it, then iterate on the policy."""

from dataclasses import dataclass, replace

import numpy as np

from control_design.jump_system import JumpSystem, best_gains, under_gains
from runtime.model.arrays import Array

_DIVERGED = 1e40  # a cost-to-go this large means that no gains stabilise the system
_SOARING = 100  # growth of the cost-to-go as the sweeps double; a slow plant's is far less
_WORK_BUDGET = 2e10  # multiplications spent on the search for stabilising gains
_MAX_SWEEPS = 2**8  # a sweep looks one step further ahead, so a slow plant is left to discounting
_MAX_DISCOUNTS = 100  # a backstop; each takes most of the way that is left
_DISCOUNT_KEPT = 0.1  # of the gap between the growth that is discounted and the gains' own
_SMALLEST_GAP = 1e-12  # relative; rounding hides a smaller one
_MAX_POLICY_STEPS = 60  # a backstop, as the steps converge quadratically
_MIN_SWEEPS = 128  # even a system too large for the budget gets this many
_ROUNDING_RESIDUAL = 1e-9  # below this, a step that saves no cost has met rounding


@dataclass(frozen=True, eq=False)
class Solution:
    """Gains K (N, m, d), their cost-to-go X (N, d, d), and the equations' relative residual."""

    gains: Array
    values: Array
    residual: float


def solve(system: JumpSystem) -> Solution | None:
    """The stabilising solution, or None if no gains stabilise the system."""
    with np.errstate(all="ignore"):
        try:
            start = _stabilising_gains(system)
            return None if start is None else _improve(system, *start)
        except np.linalg.LinAlgError:
            return None


def improved(system: JumpSystem, gains: Array) -> Solution | None:
    """The stabilising solution, reached from these gains; None if they do not stabilise the system."""
    with np.errstate(all="ignore"):
        try:
            values = cost_to_go(system, gains)
            return None if values is None else _improve(system, gains, values)
        except np.linalg.LinAlgError:
            return None


def from_values(system: JumpSystem, values: Array) -> Solution:
    """The gains that X implies, and how far X is from solving the equations: ‖Ric(X) − X‖ / ‖X‖."""
    action_cost = system.action_cost(values)
    gains = best_gains(action_cost, system.size)
    gap = np.linalg.norm(under_gains(action_cost, gains) - values)
    return Solution(gains, values, float(gap / max(float(np.linalg.norm(values)), 1e-3)))


def cost_to_go(system: JumpSystem, gains: Array) -> Array | None:
    """X for these gains, or None if they do not stabilise the system.

    They do exactly when Y = I + T(Y) has a positive solution, which costs no second factorisation.
    """
    stage = under_gains(system.stage, gains)
    identity = np.broadcast_to(np.eye(system.size), stage.shape)
    loop = system.close(gains)
    values, witness = loop.accumulate(np.stack([stage, identity]))
    if not np.isfinite(values + witness).all():
        return None
    try:
        np.linalg.cholesky(witness - identity / 2)  # unlike eigenvalues, this bears entries of any size
    except np.linalg.LinAlgError:
        return None
    # An entry that acts only after a long burst weighs less than the solver's error. These steps restore its digits.
    for _ in range(system.depth):
        values = stage + loop.backward(values)
    return np.asarray(values)


def _stabilising_gains(system: JumpSystem) -> tuple[Array, Array] | None:
    # Weight on every state makes the iteration attend to unstable modes that a singular Q ignores.
    nudge = np.zeros_like(system.stage[0])
    np.fill_diagonal(nudge[: system.size], 1.0)
    fully_weighted = replace(system, stage=system.stage + nudge)
    most_sweeps = min(
        _MAX_SWEEPS, max(_MIN_SWEEPS, _WORK_BUDGET / (4 * system.modes * system.maps.size * system.size))
    )
    values = fully_weighted.stage[:, : system.size, : system.size]
    sweeps = 4 * system.stride
    while sweeps <= most_sweeps * system.stride:
        before = values.max()
        for _ in range(sweeps):
            action_cost = fully_weighted.action_cost(values)
            gains = best_gains(action_cost, system.size)
            values = under_gains(action_cost, gains)
            if not values.max() < _DIVERGED:
                return None
        # Gains for a long queue are costly to test, so the test waits until the values stop soaring.
        soars = system.stride > 1 and values.max() > _SOARING * before
        if not soars and (cost := cost_to_go(system, gains)) is not None:
            return gains, cost
        sweeps *= 2
    return _by_discounting(system, fully_weighted, gains)


def _by_discounting(system: JumpSystem, weighted: JumpSystem, gains: Array) -> tuple[Array, Array] | None:
    """Find stabilising gains by continuation: discount growth until the gains are stable, improve them, repeat."""
    radius = system.close(gains).radius()
    allowed = 2 * radius
    for _ in range(_MAX_DISCOUNTS):
        if not allowed - radius > _SMALLEST_GAP * radius:
            break
        trial = max(1.0, radius + _DISCOUNT_KEPT * (allowed - radius))
        if (best := improved(replace(weighted, weights=weighted.weights / trial), gains)) is None:
            break
        gains, allowed = best.gains, trial
        radius = system.close(gains).radius()
        if radius < 1 and (cost := cost_to_go(system, gains)) is not None:
            return gains, cost
    return None


def _improve(system: JumpSystem, gains: Array, values: Array) -> Solution:
    best = from_values(system, values)
    for _ in range(_MAX_POLICY_STEPS):
        # Each step squares the error, so after a change this small none is left.
        if np.abs(best.gains - gains).max() <= 1e-6 * np.abs(gains).max():
            break
        gains = best.gains
        cost = cost_to_go(system, gains)
        if cost is None:
            break
        latest = from_values(system, cost)
        if best.residual < _ROUNDING_RESIDUAL and np.einsum("nii->", cost - best.values) >= 0:
            break
        best = latest
    return best
