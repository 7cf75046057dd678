"""Dot products and limits on plain lists. The nodes run them as they are, and the simulator compiles them."""

from runtime.model.arrays import Matrix, Vector


def dot(row: Vector, values: Vector, size: int) -> float:
    """Σ row[i]·values[i] over `size` entries. A size known at compile time lets the loop unroll."""
    total: float = row[0] * values[0]
    for index in range(1, size):
        total += row[index] * values[index]
    return total


def saturate(value: float, limit: float) -> float:
    """The value, limited to ±limit. NaN stays NaN, so the caller must check for it."""
    return limit if value > limit else -limit if value < -limit else value


def clamp(value: float, low: float, high: float) -> float:
    """The value, limited to [low, high]. NaN stays NaN."""
    return high if value > high else low if value < low else value


def quadratic(weights: Matrix, values: Vector, size: int) -> float:
    """vᵀ W v over `size` entries."""
    total: float = values[0] * dot(weights[0], values, size)
    for index in range(1, size):
        total += values[index] * dot(weights[index], values, size)
    return total


def outside(values: Vector, limits: Vector, size: int) -> bool:
    """Whether any value is beyond its limit. NaN counts as beyond."""
    inside = True
    for index in range(size):
        inside &= abs(values[index]) <= limits[index]
    return not inside
