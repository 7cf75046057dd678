"""The long fault campaign, on a simulated linear plant, the twin, and a real plug-in behind each kind of link.

python -m benchmarks.faults [FAULTS] [FIRST SEED]
"""

import itertools
import random
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from pathlib import Path
from typing import NamedTuple

from tests.support.fault_kinds import PLANTS
from tests.support.faults import Trial

MOST_PER_RUN = 16  # starting a run costs as much as ten faults
HANGING_SHARE = 0.1  # of the pendulum's runs; a swing-up takes seconds
AT_ONCE = 3


class Result(NamedTuple):
    plant: str
    inflicted: list[str]
    ending: str
    failure: str | None


def run_trial(seed: int) -> Result:
    draw, plant = random.Random(seed), list(PLANTS)[seed % len(PLANTS)]
    faults = draw.choices(PLANTS[plant].survivable, k=draw.randrange(3, MOST_PER_RUN))
    final = draw.choice(PLANTS[plant].final)
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(Path(folder), seed, plant, faults, final, hanging=draw.random() < HANGING_SHARE)
        try:
            trial.run()
        except Exception:
            failure = f"seed {seed}, {plant}, {trial.inflicted}:\n{traceback.format_exc()}"
            return Result(plant, trial.inflicted, "broke a promise", failure)
    return Result(plant, trial.inflicted, trial.ending, None)


def campaign(count: int, first_seed: int) -> list[Result]:
    """Run until `count` faults have met a running loop. A run that ends early leaves its others uncounted."""
    results: list[Result] = []
    seeds = itertools.count(first_seed)
    with ProcessPoolExecutor(AT_ONCE) as pool:
        running = {pool.submit(run_trial, next(seeds)) for _ in range(AT_ONCE)}
        while running:
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                results.append(result := future.result())
                if result.failure:
                    print(result.failure, flush=True)
                # A run with no fault counts as one, so that a loop that cannot start ends the campaign too.
                if sum(len(each.inflicted) or 1 for each in results) < count:
                    running.add(pool.submit(run_trial, next(seeds)))
    return results


def listed(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["2000", "0"][len(sys.argv) - 1 :]])
    results = campaign(count, first)
    for plant in PLANTS:
        runs = [result for result in results if result.plant == plant]
        faults = Counter(fault for run in runs for fault in run.inflicted)
        print(f"{plant}: {faults.total()} faults in {len(runs)} runs")
        print(f"  faults: {listed(faults)}\n  endings: {listed(Counter(run.ending for run in runs))}")
    total, failed = sum(len(each.inflicted) for each in results), sum(bool(each.failure) for each in results)
    print(f"{total} faults in {len(results)} runs: {failed} runs broke a promise")
    sys.exit(bool(failed))
