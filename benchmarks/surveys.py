"""Whether the risk that a survey vouches for holds on the rest of the link.

python -m benchmarks.surveys [FOLDER [HZ]] [PREFIX=HZ ...]

Each link's first quarter is the survey, and the replay of the rest is the truth. Without a folder, the links are made
here. A folder holds logs that `channel fit` reads. HZ is the rate of those that have none, and PREFIX=HZ that of
the files whose names begin so.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import itertools
import math
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

import fadeloop
from benchmarks.size import sized
from channel_emulator.fitting.reading import read_trace
from channel_emulator.fitting.trace import Trace
from fadeloop.studies.fitted_link import chain_table, fit_link
from runtime.errors import FadeloopError
from runtime.scenario.settings import TraceOptions

LINKS, PACKETS, RUNS = sized((40, 144_000, 4000), (2, 8000, 100))
HZ, MINUTE = 10, 60
LIMIT = 4  # on x' = 2x + u, with a noise variance of 1 a second
BREAKING = 0.7  # seconds; about the shortest outage that this plant does not survive


class Result(NamedTuple):
    """Probabilities of a fall within a minute."""

    truth: float
    interval: tuple[float, float]
    by_model: tuple[float, float]
    blunt: float

    def holds(self, interval: tuple[float, float]) -> bool:
        return interval[0] <= self.truth <= interval[1]


def from_runs(good: np.ndarray, bad: np.ndarray) -> Trace:
    lengths = np.column_stack([good, bad]).ravel().clip(1, PACKETS).astype(int)
    lengths = lengths[: np.searchsorted(lengths.cumsum(), PACKETS) + 1]
    delivered = np.repeat(np.arange(len(lengths)) % 2 == 0, lengths)[:PACKETS]
    return Trace(delivered, np.full(len(delivered), np.nan), np.zeros(len(delivered), np.int64), rate_hz=HZ)


def chain_link(draw: np.random.Generator) -> Trace:
    """Geometric gaps and bursts, as a chain of two states has."""
    return from_runs(
        draw.geometric(10 ** draw.uniform(-3, -1.5), PACKETS), draw.geometric(draw.uniform(0.3, 0.8), PACKETS)
    )


def drifting_link(draw: np.random.Generator) -> Trace:
    """Bursts with a Pareto tail. Their rate wanders from hour to hour, by a factor of about two either way."""
    hours = np.linspace(0, PACKETS, 5)
    rates, gaps, now = 10 ** draw.uniform(-3, -1.7) * np.exp(0.7 * draw.standard_normal(len(hours))), [], 0
    while now < PACKETS:
        gaps.append(draw.geometric(np.interp(now, hours, rates)))
        now += gaps[-1]
    return from_runs(np.array(gaps), 1 + draw.pareto(draw.uniform(1.3, 3.5), len(gaps)))


def measured_links(folder: Path, rates: dict[str, float]) -> Iterator[tuple[str, Trace]]:
    """A packet is late after the survey's median delay, plus the larger of that and 50 ms.

    Several columns of delays are taken for paths.
    """
    for path in sorted(each for each in folder.iterdir() if each.is_file()):
        prefix = max((each for each in rates if path.name.startswith(each)), key=len)
        try:
            with path.open(errors="replace") as file:
                paths = [name for name in file.readline().strip().split(",") if "delay" in name]
            trace = read_trace(path, TraceOptions(delay=",".join(paths) if len(paths) > 1 else None))
            if (delays := trace.first_delays()) is not None:
                early = delays[: len(trace) // 4]
                median = float(np.median(early[np.isfinite(early)]))
                trace = trace.within(median + max(median, 0.05))
        except FadeloopError as error:
            print(f"{path.name} is left out: {error}")
            continue
        yield (
            path.stem,
            Trace(trace.delivered, trace.level, trace.part, rate_hz=trace.rate_hz or rates[prefix]),
        )


def replayed(delivered: np.ndarray, gain: float, rate_hz: float) -> float:
    """The share of minutes with a fall, by a loop that is written out here and shares no code with the product."""
    draw, ticks = np.random.default_rng(0), min(round(MINUTE * rate_hz), len(delivered))
    starts, a = draw.integers(0, len(delivered), RUNS), math.exp(2 / rate_hz)
    x, fell = np.zeros(RUNS), np.zeros(RUNS, bool)
    for tick in range(ticks):
        u = gain * x * delivered.take(starts + tick, mode="wrap")
        x = np.where(fell, 0, a * x + (a - 1) / 2 * u + draw.standard_normal(RUNS) / math.sqrt(rate_hz))
        fell |= np.abs(x) > LIMIT
    return float(fell.mean())


def judged(trace: Trace, survey_seconds: float) -> Result:
    rate, quarter = trace.rate_hz or HZ, len(trace) // 4
    survey = trace[: round(min(quarter, survey_seconds * rate))]
    table = chain_table(survey, fit_link(survey))
    settings = {
        "rate_hz": rate,
        "plant": {"A": 2, "B": 1, "continuous": True, "noise": 1 / rate},
        "control": {"Q": 1, "R": 0.01},
        "safety": {"state_limits": LIMIT, "max_silence": 30},
        "channel": table,
    }
    scenario = fadeloop.load_scenario(None, settings)
    study = fadeloop.simulate(scenario, RUNS, duration=MINUTE, seed=1)
    rest = trace[len(survey) :]
    if len(table["delivery"]) == 1:
        truth = replayed(rest.delivered, float(np.ravel(fadeloop.design(scenario).gains)[0]), rate)
    else:  # the gain follows a filter's θ, which only the product has
        truth = replayed_by_the_product(scenario, rest)
    long_ones = int((survey.bursts() >= BREAKING / 2 * rate).sum())
    blunt = -math.expm1(-MINUTE * rate / len(survey) * chi2.ppf(0.975, 2 * long_ones + 2) / 2)
    return Result(truth, study.fall_interval, study.model_fall_interval, blunt)


def replayed_by_the_product(scenario: fadeloop.Scenario, trace: Trace) -> float:
    with tempfile.TemporaryDirectory() as folder:
        rows = (
            f"{seq},{int(ok)},{level}"
            for seq, ok, level in zip(itertools.count(), trace.delivered, trace.level)
        )
        (log := Path(folder, "rest.csv")).write_text(
            "\n".join(["seq,delivered,rssi", *rows]).replace("nan", "")
        )
        study = fadeloop.simulate(
            fadeloop.load_scenario(scenario, {"emulator.trace": log}), RUNS, seed=2, costs_only=True
        )
    return study.falls / RUNS


def report(kind: str, links: list[tuple[str, Trace]], survey_seconds: float = math.inf) -> None:
    results = []
    for name, trace in links:
        try:
            results.append(found := judged(trace, survey_seconds))
        except FadeloopError as error:
            print(f"  {name} is refused, and counts as a miss: {error}")
            continue
        if not found.holds(found.interval):
            print(
                f"  {name} is missed: {found.truth:.2g} is outside {found.interval[0]:.2g} to {found.interval[1]:.2g}"
            )
    print(
        f"{kind}: of {len(links)} links, the interval covers {sum(each.holds(each.interval) for each in results)}, "
        f"the blunt bound {sum(each.truth <= each.blunt for each in results)} and the model's upper end "
        f"{sum(each.truth <= each.by_model[1] for each in results)}. The upper end is in the median "
        f"{statistics.median(each.interval[1] / each.blunt for each in results):.2f} of the blunt bound.",
        flush=True,
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        given = (each.rpartition("=") for each in sys.argv[2:])
        logs = list(
            measured_links(Path(sys.argv[1]), {"": HZ} | {prefix: float(hz) for prefix, _, hz in given})
        )
        report("A quarter of each log", logs)
        report("Ten minutes at most", logs, 600)
    else:
        for kind, make in (("Chains", chain_link), ("Heavy tails that drift", drifting_link)):
            report(kind, [(f"seed {seed}", make(np.random.default_rng(seed))) for seed in range(LINKS)])
