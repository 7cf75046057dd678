"""How often a rare event comes, given how often it was seen."""

from scipy.special import gammaincinv

_TAIL = 0.025


def poisson_interval(seen: float) -> tuple[float, float]:
    """Garwood's 95% interval for the mean of a count that came out as `seen`. For none it is 0 to 3.7."""
    return float(gammaincinv(seen, _TAIL)) if seen else 0.0, float(gammaincinv(seen + 1, 1 - _TAIL))
