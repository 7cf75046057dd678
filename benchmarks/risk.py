"""Whether the 95% intervals on the risk of a fall hold the truth.

python -m benchmarks.risk [SEEDS]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import functools
import statistics
import sys

import fadeloop
from benchmarks.size import sized
from tests.support.true_risks import CASES, Case

TWIN_RUNS = 40_000  # a hundred falls or more, so that the truth is known to 10%


def counted_on_the_twin(base: str, settings: dict, seconds: float) -> float:
    """The twin has no formula, so its truth is plain counting on many more runs, with another seed."""
    scenario = fadeloop.load_scenario(base, settings)
    return (
        fadeloop.simulate(scenario, TWIN_RUNS, duration=seconds, seed=10**6, costs_only=True).falls
        / TWIN_RUNS
    )


def twin(base: str, settings: dict, seconds: float) -> Case:
    truth = functools.partial(counted_on_the_twin, base, settings, seconds)
    return Case(settings, {"runs": 100, "duration": seconds}, truth, base)


TWINS = {
    "the SRV02 twin at 25% loss": twin("srv02", {"channel.loss": 0.25}, 15),
    "the SRV02 twin with a tight limit": twin("srv02", {"safety.state_limits": [0, 0.12, 0, 0]}, 5),
    "the QUBE twin": twin("qube", {"channel.loss": 0.6}, 5),
}

if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else sized(5, 1))
    held, lowest_top, cases = 0, float("inf"), sized(CASES | TWINS, dict([*CASES.items()][:2]))
    print(f"{'':38} {'truth':>9} {'estimate':>9} {'upper end':>9}  held")
    for name, case in cases.items():
        scenario, truth = fadeloop.load_scenario(case.base, case.settings), case.truth()
        found = [fadeloop.simulate(scenario, seed=seed, **case.study) for seed in seeds]
        hits = sum(each.fall_interval[0] <= truth <= each.fall_interval[1] for each in found)
        tops = [each.fall_interval[1] for each in found]
        held, lowest_top = held + hits, min(lowest_top, min(tops) / truth)
        estimate = statistics.median(each.fall_probability for each in found)
        print(
            f"{name:38} {truth:9.2e} {estimate:9.2e} {statistics.median(tops):9.2e}  {hits}/{len(seeds)}",
            flush=True,
        )
    total = len(cases) * len(seeds)
    print(f"{held} of {total} intervals on {len(cases)} problems held the truth ({held / total:.1%}).")
    print(f"The lowest upper end was {lowest_top:.2f} of the truth.")
    sys.exit(held < 0.9 * total or lowest_top < 1 / 3)
