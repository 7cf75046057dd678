"""A linear system that jumps between modes, with a quadratic cost. Both of our models are one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

from runtime.model.arrays import Array, spectral_radius

# Up to these dimensions the operator is built as a matrix. Above them, it is only applied.
_DENSE_SOLVE = 700  # unknowns; the work of a dense solve grows with their cube
_DENSE_FALLBACK = 2500  # on a slow plant the iterations stall, and the matrix is worth its cost
_DENSE_EIGENVALUES = 200  # lower, as all the eigenvalues cost far more than one solve
_MAX_REBASINGS = 4  # each starts from a better radius; two nearly always do
_CONFIRMED = 0.99  # a radius that keeps this share of itself in new coordinates was not made by rounding
_WELL_CONDITIONED = 1e4  # the radius loses the square of this to rounding, which leaves eight digits
_LEAST_RADIUS = 0.01  # coordinates for a smaller one would themselves be lost to rounding
_MIXING_STEPS = 1024  # after which the modes' shares are near enough to those of the long run
_WEIGHTLESS = 1e-200  # an input of less weight is free; this is well above where arithmetic underflows


@dataclass(frozen=True, eq=False)
class JumpSystem:
    """A Markov jump linear system: from mode i, with chance weights[i, h, j], z⁺ = maps[h]·(z, v) in mode j.

    The step costs (z, v)ᵀ stage[i] (z, v). Values X and gains K are stacked by mode.
    """

    weights: Array  # (N, H, N)
    maps: Array  # (H, d, d + m)
    stage: Array  # (N, d + m, d + m)
    depth: int = 0  # the most steps that an entry of z waits before it acts
    stride: int = 1  # steps that an iterative solver takes as one, as it crawls along a queue otherwise

    @property
    def modes(self) -> int:
        """N, the number of modes."""
        return int(self.weights.shape[0])

    @property
    def size(self) -> int:
        """d, the length of z."""
        return int(self.maps.shape[1])

    def expected(self, values: Array) -> Array:
        """Σ_j weights[i, h, j] X_j, shape (N, H, d, d)."""
        N, d = self.modes, self.size
        return (self.weights.reshape(-1, N) @ values.reshape(N, d * d)).reshape(N, -1, d, d)

    def action_cost(self, values: Array) -> Array:
        """The cost from here on as a quadratic form in (z, v): the paper's [[𝒜, 𝒞ᵀ], [𝒞, ℬ]]."""
        return self.stage + pull_back(self.maps, self.expected(values))

    def close(self, gains: Array) -> "ClosedLoop":
        """The loop under v = K z, for gains of shape (N, m, d)."""
        d = self.size
        return ClosedLoop(self, self.maps[:, :, :d] + self.maps[:, :, d:] @ gains[:, None])


def pull_back(maps: Array, forms: Array) -> Array:
    """Σ_h maps[h]ᵀ forms[i, h] maps[h]. The maps may also be given per mode."""
    width = maps.shape[-1]
    stacked = maps.reshape(*maps.shape[:-3], -1, width)
    return np.asarray(stacked.swapaxes(-1, -2) @ (forms @ maps).reshape(len(forms), -1, width))


def best_gains(action_cost: Array, size: int) -> Array:
    """The gains that minimise an action cost, K = −ℬ⁻¹𝒞. An input that nothing depends on gets no gain."""
    weight = action_cost[:, size:, size:]
    free = np.eye(weight.shape[1]) * (np.abs(weight) < _WEIGHTLESS)
    return -np.linalg.solve(weight + free, action_cost[:, size:, :size])


def under_gains(form: Array, gains: Array) -> Array:
    """A quadratic form in (z, v) with v = K z put in, symmetrised."""
    d = gains.shape[2]
    right = form[:, :, :d] + form[:, :, d:] @ gains
    value = right[:, :d] + gains.swapaxes(1, 2) @ right[:, d:]
    return np.asarray((value + value.swapaxes(1, 2)) / 2)


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A jump system under fixed gains.

    Its operator is T(X)_i = Σ_h 𝓛_ihᵀ (Σ_j weights[i, h, j] X_j) 𝓛_ih, the adjoint of the second-moment map.
    """

    system: JumpSystem
    maps: Array  # 𝓛, shape (N, H, d, d)

    @property
    def dimension(self) -> int:
        """N·d², the number of entries in a stack of X."""
        return self.system.modes * self.system.size**2

    def backward(self, values: Array) -> Array:
        """T(X): a cost-to-go one step earlier. It keeps the argument's shape, flat or (N, d, d)."""
        shape = (self.system.modes, self.system.size, self.system.size)
        return pull_back(self.maps, self.system.expected(values.reshape(shape))).reshape(values.shape)

    def forward(self, moments: Array) -> Array:
        """The second moments one step later. It keeps the argument's shape, flat or (N, d, d)."""
        N, d = self.system.modes, self.system.size
        moved = self.maps @ moments.reshape(N, 1, d, d) @ self.maps.swapaxes(2, 3)
        return (self.system.weights.reshape(-1, N).T @ moved.reshape(-1, d * d)).reshape(moments.shape)

    def matrix(self) -> Array:
        """T as a dense matrix on the flattened stack."""
        N, H, d, _ = self.maps.shape
        flat = self.maps.reshape(N, 1, H, d * d)
        weighted = flat * self.system.weights.swapaxes(1, 2)[..., None]
        blocks = (weighted.swapaxes(2, 3) @ flat).reshape(N, N, d, d, d, d)
        return blocks.transpose(0, 3, 5, 1, 2, 4).reshape(self.dimension, self.dimension)

    def radius(self) -> float:
        """The spectral radius of T: the second moment's growth per step. Below 1 is mean-square stable."""
        with np.errstate(all="ignore"):
            start = np.tile(np.eye(self.system.size), (self.system.modes, 1, 1)).ravel()
            if not np.isfinite(self.backward(start)).all():
                return np.inf
        radius = self._largest_eigenvalue(start)
        # A queue's commands cancel the plant's growth only in sum. Rounding then passes for a mode of its own.
        for _ in range(_MAX_REBASINGS if self.system.stride > 1 else 0):
            if (rebased := self._rebased(radius)) is None:
                break
            rough, radius = radius, rebased._largest_eigenvalue(start)
            if radius > _CONFIRMED * rough:
                break
        return radius

    def _rebased(self, radius: float) -> "ClosedLoop | None":
        """The same loop in coordinates in which nothing grows much faster than `radius`. None if ours will do.

        Those are R z, with RᵀR = Σ_k Tᵏ(I)/radiusᵏ over the modes' mean. Only R is formed, as RᵀR would lose the
        very digits that are wanted.
        """
        weights, identity = self.system.weights, np.eye(self.system.size)
        moves = weights.sum(axis=1) / weights.sum(axis=(1, 2))[:, None]
        shares = np.linalg.matrix_power(moves, _MIXING_STEPS).mean(axis=0)[:, None] * weights.sum(axis=2)
        maps, factor = self.maps * np.sqrt(shares / max(radius, _LEAST_RADIUS))[..., None, None], identity
        for _ in range(2 * self.system.stride):
            stacked = np.vstack([identity, (factor @ maps).reshape(-1, len(identity))])
            factor = np.asarray(np.linalg.qr(stacked, mode="r"))
        if not _WELL_CONDITIONED < np.abs(factor).max() < np.inf:
            return None
        return ClosedLoop(self.system, factor @ self.maps @ np.linalg.inv(factor))

    def _largest_eigenvalue(self, start: Array) -> float:
        if self.dimension <= _DENSE_EIGENVALUES:
            return spectral_radius(self.matrix())
        operator = LinearOperator(
            (self.dimension,) * 2, matvec=partial(self._strode, self.backward), dtype=float
        )
        try:
            # The map keeps matrices positive, so its radius is its rightmost eigenvalue.
            values = eigs(operator, k=1, which="LR", v0=start, ncv=40, tol=1e-10, maxiter=100)[0]
        except ArpackError:
            if self.dimension <= _DENSE_FALLBACK:
                return spectral_radius(self.matrix())
            return self._radius_by_powers(start)
        return float(np.abs(values).max() ** (1 / self.system.stride))

    def _strode(self, step: Callable[[Array], Array], values: Array) -> Array:
        for _ in range(self.system.stride):
            values = step(values)
        return values

    def _radius_by_powers(self, values: Array, steps: int = 4000) -> float:
        growth = np.zeros(steps)
        for step in range(steps):
            values = self.backward(values)
            growth[step] = np.linalg.norm(values)
            if growth[step] == 0:
                return 0.0
            values = values / growth[step]
        return float(np.exp(np.log(growth[steps // 2 :]).mean()))

    def accumulate(self, sources: Array, *, forward: bool = False) -> Array:
        """The solution of X = S + T(X) for each S in the stack; NaN where there is none."""
        flat = sources.reshape(-1, self.dimension)
        if self.dimension <= _DENSE_SOLVE:
            solutions = self._solve_densely(flat, forward)
        else:
            solutions = np.array([self._iterate(source, forward) for source in flat])
            if np.isnan(solutions).any() and self.dimension <= _DENSE_FALLBACK:
                solutions = self._solve_densely(flat, forward)
        solutions = solutions.reshape(sources.shape)
        return np.asarray((solutions + solutions.swapaxes(-1, -2)) / 2)

    def _solve_densely(self, sources: Array, forward: bool) -> Array:
        gap = np.eye(self.dimension) - self.matrix()
        try:
            return np.linalg.solve(gap.T if forward else gap, sources.T).T
        except np.linalg.LinAlgError:
            return np.full_like(sources, np.nan)

    def _iterate(self, source: Array, forward: bool) -> Array:
        step = self.forward if forward else self.backward
        gap = LinearOperator(
            (self.dimension,) * 2, matvec=lambda values: values - self._strode(step, values), dtype=float
        )
        each_step = source
        for _ in range(self.system.stride - 1):
            source = each_step + step(source)
        solution: Array = gmres(gap, source, rtol=1e-10, restart=120, maxiter=4)[0]
        missed = np.linalg.norm(gap @ solution - source)
        solved = missed <= 1e-8 * np.linalg.norm(source) + 1e-13 * np.linalg.norm(solution)
        return solution if solved else np.full_like(solution, np.nan)
