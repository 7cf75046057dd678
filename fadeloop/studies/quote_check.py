"""Whether the falls that runs had agree with the risk that `simulate` quotes for their scenario."""

import math
from dataclasses import dataclass
from typing import Literal

from scipy.special import gammaincinv

from runtime.errors import FadeloopError
from runtime.scenario.scenario import Scenario

_RUNS, _SEED = 500, 0
_LONGEST_SIMULATED = 120.0  # seconds; a longer run is taken to go on at the same rate
_TAIL = 0.025


@dataclass(frozen=True)
class QuoteCheck:
    """Each figure is the probability of a fall within `duration` seconds, and intervals are 95%."""

    duration: float
    seen: tuple[float, float]
    verdict: Literal["agrees", "too hopeful", "too gloomy", "not simulated"]
    quoted: float | None = None  # also None if the simulation gives only a bound
    quoted_interval: tuple[float, float] | None = None
    obstacle: str | None = None  # why it was not simulated


def check_quote(scenario: Scenario, duration: float, seen: tuple[float, float]) -> QuoteCheck:
    """They disagree only if the two intervals do not meet. A user's law is never imported."""
    from fadeloop.studies.simulation.study import sampling_for, study_simulation

    if scenario.settings.control.law:
        return QuoteCheck(duration, seen, "not simulated", obstacle="only `fadeloop simulate` runs your law")
    simulated = min(duration, _LONGEST_SIMULATED)
    try:
        # The search for rare falls matters only once a fall has been seen.
        sampling = sampling_for(scenario, _RUNS, None, simulated, _SEED)
        study = study_simulation(scenario, sampling, costs_only=not seen[0]).figures
    except FadeloopError as error:
        return QuoteCheck(duration, seen, "not simulated", obstacle=str(error).rstrip("."))
    figures = study.fall_probability, *study.fall_interval
    quoted, low, high = (_over(duration / simulated, figure or 0.0) for figure in figures)
    return QuoteCheck(
        duration,
        seen,
        "too hopeful" if seen[0] > high else "too gloomy" if seen[1] < low else "agrees",
        None if study.fall_method == "upper bound" else quoted,
        (low, high),
    )


def seen_in_time(falls: int, seconds: float, duration: float) -> tuple[float, float]:
    """Garwood's interval for so many falls in so many seconds, as the probability of one within `duration`."""
    low, high = gammaincinv(falls, _TAIL) if falls else 0.0, gammaincinv(falls + 1, 1 - _TAIL)
    return -math.expm1(-low * duration / seconds), -math.expm1(-high * duration / seconds)


def _over(times: float, probability: float) -> float:
    return -math.expm1(times * math.log1p(-probability)) if probability < 1 else 1.0
