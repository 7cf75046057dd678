"""Array types that every package shares."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Integers: TypeAlias = NDArray[np.int64]
ChannelStates: TypeAlias = NDArray[np.int8]  # values of θ
# For code that the live loop runs on lists, and the compiled simulator on arrays.
Vector: TypeAlias = Sequence[float] | Array
Matrix: TypeAlias = Sequence[Sequence[float]] | Array


def spectral_radius(matrix: Array) -> float:
    """ρ(M): the largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())
