"""The best Φ, one φ per input: a scan to find the right valley, then a local search within it."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from runtime.model.arrays import Array

_SCAN = np.linspace(0, 1, 21)  # steps of 0.05; the local search does the rest
_NO_DESIGN = 1e3  # above any logarithm of a cost
_RADIUS_SCALE = 100  # radii vary by hundredths, and the search works best on changes near 1
_COST, _RADIUS = 0, 1  # the goals, as places in a pair of scores


class PhiSearch:
    """A search for the best Φ. `measure` gives a Φ's cost and radius, each None where there is no such figure."""

    def __init__(self, inputs: int, measure: Callable[[Array], tuple[float | None, float | None]]) -> None:
        self._inputs, self._measure = inputs, measure
        self._seen: dict[tuple[float, ...], tuple[float, float]] = {}

    def least_radius(self) -> Array | None:
        """The Φ of least radius; None if no Φ has a design."""
        return self._least(_RADIUS, math.inf)

    def least_cost(self, max_radius: float = math.inf) -> Array | None:
        """The Φ of least cost among those within `max_radius`; None if there is none."""
        if max_radius < math.inf:
            self.least_radius()  # if any Φ meets the bound, this one does
        return self._least(_COST, max_radius)

    def _scores(self, phi: Array) -> tuple[float, float]:
        key = tuple(phi.clip(0, 1).tolist())
        if key not in self._seen:
            cost, radius = self._measure(np.array(key))
            self._seen[key] = (
                _NO_DESIGN if cost is None else math.log(max(cost, 1e-300)),
                _NO_DESIGN if radius is None else min(radius, _NO_DESIGN),
            )
        return self._seen[key]

    def _best_seen(self, goal: int, max_radius: float) -> Array | None:
        # Rounding makes ties, as on a perfect link, go to the smallest Φ.
        ranked = [
            (round(scores[goal], 12), phi)
            for phi, scores in self._seen.items()
            if scores[goal] < _NO_DESIGN and scores[_RADIUS] <= max_radius
        ]
        return np.array(min(ranked)[1]) if ranked else None

    def _least(self, goal: int, max_radius: float) -> Array | None:
        for value in _SCAN:
            self._scores(np.full(self._inputs, value))
        best = self._best_seen(goal, max_radius)
        for index in range(self._inputs):
            if best is None:
                return None
            for value in _SCAN:
                self._scores(np.where(np.arange(self._inputs) == index, value, best))
            best = self._best_seen(goal, max_radius)
        bound = {
            "type": "ineq",
            "fun": lambda phi: _RADIUS_SCALE * (max_radius - 1e-9 - self._scores(phi)[_RADIUS]),
        }
        minimize(
            lambda phi: self._scores(phi)[goal] * (_RADIUS_SCALE if goal == _RADIUS else 1),
            best,
            method="SLSQP",
            bounds=[(0, 1)] * self._inputs,
            constraints=[bound] if max_radius < math.inf else [],
            options={"eps": 1e-5, "ftol": 1e-10, "maxiter": 40},
        )
        return self._best_seen(goal, max_radius)
