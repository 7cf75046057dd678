"""Probabilities in words: as a percentage, unless they are too small for that to be read."""

from collections.abc import Sequence

_LEAST_PERCENTAGE = 1e-3
_NEARLY_SURE = 0.995


def chance_text(chance: float, like: float | None = None) -> str:
    """A probability as text: a percentage, or an exponent if tiny. It takes the form that `like` would, if given."""
    if (chance if like is None else like) < _LEAST_PERCENTAGE:
        return f"{chance:.1e}" if chance else "0"
    return f"{100 * chance:.0f}%" if chance >= 0.1 else f"{100 * chance:.2g}%"


def range_text(interval: Sequence[float]) -> str:
    """An interval of probability as text, such as "0.96% to 3.1%". A negligible lower end is left out."""
    low, high = interval
    if low < high / 100 and high < _NEARLY_SURE:
        return f"below {chance_text(high)}"
    return f"{chance_text(low, high)} to {chance_text(high)}"
