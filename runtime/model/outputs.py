"""A plant of which only y = C x + v is measured, and the steady Kalman filter for it.

The actuator knows every input that it applied, so the filter there is optimal whatever the link does.
"""

from dataclasses import dataclass

import numpy as np

from runtime.model.arrays import Array
from runtime.model.plant import LinearPlant

_FLOOR = 1e-12  # of the largest variance; it gives the equations a solution where some noise is exactly zero
_ON_THE_CIRCLE = 1e-9


@dataclass(frozen=True, eq=False)
class Outputs:
    """The outputs and their filter. A reading moves x̂ by gain·(y − C x̂), leaving the error covariance `error`, P⁺."""

    C: Array
    noise: Array  # the covariance of v
    gain: Array
    error: Array


def unseen_mode(A: Array, C: Array) -> tuple[complex, int] | None:
    """An undetectable mode: an eigenvalue that neither decays nor shows in y, and the state that it moves most."""
    rows = C / np.maximum(np.linalg.norm(C, axis=1, keepdims=True), 1e-300)
    for value in np.linalg.eigvals(A):
        if abs(value) >= 1 - _ON_THE_CIRCLE:
            _, sizes, directions = np.linalg.svd(np.vstack([A - value * np.eye(len(A)), rows]))
            if sizes[-1] <= 1e-10 * max(sizes[0], 1):
                return complex(value), int(np.abs(directions[-1]).argmax())
    return None


def filtered(plant: LinearPlant, C: Array, noise: Array) -> Outputs:
    """The steady Kalman filter for a detectable plant. Raises LinAlgError if its equations cannot be solved."""
    from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov  # slow to load, and seldom needed

    scale = max(plant.noise.max(), noise.max()) or 1.0
    process, measured = (each / scale + _FLOOR * np.eye(len(each)) for each in (plant.noise, noise))
    before = solve_discrete_are(plant.A.T, C.T, process, measured)
    gain = np.linalg.solve(C @ before @ C.T + measured, C @ before).T
    kept = np.eye(plant.states) - gain @ C
    error = solve_discrete_lyapunov(kept @ plant.A, kept @ plant.noise @ kept.T + gain @ noise @ gain.T)
    return Outputs(C, noise, gain, (error + error.T) / 2)
