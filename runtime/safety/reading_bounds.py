"""Which readings y = C x + v a state within its limits can give.

For any weights w, |w·y| ≤ Σ |(wᵀC)ᵢ|·limitᵢ + |w·v|. The faces of the set of such C x give the weights that matter.
"""

import itertools
from typing import NamedTuple

import numpy as np

from runtime.model.arrays import Array, Flags
from runtime.model.outputs import Outputs

_MOST_FACES = 2000  # it bounds the work of a tick; with fewer faces the bounds are looser, and still true
_ROUNDING = 1e-9


class ReadingBounds(NamedTuple):
    """Bounds on y for a state within its limits: |weights·y| ≤ reach + noise of standard deviation `spread`."""

    weights: Array  # [bound][output]; the outputs on their own come first
    reach: Array
    spread: Array


def reading_bounds(outputs: Outputs, limits: Array) -> ReadingBounds:
    """The bounds that state limits put on the readings. `limits` has each state's largest size, or infinity."""
    C, limited = outputs.C, np.isfinite(limits)
    sizes = np.linalg.norm(C, axis=1)
    sizes[sizes == 0] = 1  # outputs may be in any units, so the geometry is done on rows of one length
    faces = _faces(C / sizes[:, None], limited) / sizes
    alone = np.eye(len(C))[~C[:, ~limited].any(axis=1)]
    weights = np.vstack([alone, faces])
    reach = np.abs(weights @ C[:, limited]) @ limits[limited]
    spread = np.sqrt(np.maximum(np.einsum("bi,ij,bj->b", weights, outputs.noise, weights), 0))
    shows_a_state = reach > 0
    return ReadingBounds(
        weights[shows_a_state], reach[shows_a_state] * (1 + _ROUNDING), spread[shows_a_state]
    )


def _faces(C: Array, limited: Flags) -> Array:
    """The faces' normals: orthogonal to the states without a limit, and to all but one dimension of the others."""
    lengths = np.linalg.norm(C, axis=0)
    columns, seen = C / np.where(lengths > 0, lengths, 1), lengths > 0
    free, edges = _basis(columns[:, seen & ~limited]), columns[:, seen & limited]
    space = _basis(edges - free @ (free.T @ edges))
    edges, rank = edges.T @ space, space.shape[1]
    if rank <= 1:
        return space.T
    subsets = list(itertools.islice(itertools.combinations(range(len(edges)), rank - 1), _MOST_FACES))
    return np.asarray(np.linalg.svd(edges[np.array(subsets)])[2][:, -1] @ space.T)


def _basis(columns: Array) -> Array:
    if not columns.size:
        return columns
    directions, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(directions[:, sizes > _ROUNDING])
