"""Both error rates of the pendulum's guards, and their time to catch a fault, on MuJoCo rigs with random flaws.

python -m benchmarks.guards --help
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import statistics
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from benchmarks.size import sized
from tests.support.mishaps import FAULTS, GLITCHES, RIGS, TOUCHES, Aftermath, befall

MISHAPS = TOUCHES | GLITCHES | FAULTS
AFTER_A_TOUCH, AFTER_A_GLITCH, AFTER_A_FAULT = 12, 2, 60  # seconds that the run goes on, at least


def trial(kind: str, seed: int, overrides: list[str]) -> Aftermath:
    seconds = AFTER_A_FAULT if kind in FAULTS else AFTER_A_TOUCH if kind in TOUCHES else AFTER_A_GLITCH
    return befall(list(RIGS)[seed % len(RIGS)], MISHAPS[kind], seed, seconds, *overrides)


def summary(kind: str, found: list[Aftermath]) -> str:
    stopped = [each for each in found if each.fault]
    if kind not in FAULTS:
        fell = sum(each.falls > 0 for each in found if not each.fault)
        return f"{len(found) - fell - len(stopped)} survived, {fell} fell and swung up, {len(stopped)} wrongly stopped"
    text = f"{len(stopped)} of {len(found)} stopped for good"
    for name, times in (
        ("motor off", [each.motor_off for each in stopped]),
        ("final", [each.ended for each in stopped]),
    ):
        text += (
            f"; {name} after {statistics.median(times):.2f} s, at most {max(times):.2f} s" if times else ""
        )
    arm, pendulum = (max(each.furthest[index] for each in found) for index in (0, 1))
    return f"{text}; until then the arm truly reached {arm:.2f} rad and the pendulum {pendulum:.2f} rad"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--kinds", nargs="+", choices=MISHAPS, default=sized(list(MISHAPS), [*TOUCHES][:1] + [*FAULTS][:1]))
    add("--touches", type=int, default=51, help="trials of each kind of touch")
    add("--faults", type=int, default=30, help="trials of each other kind")
    add("--first", type=int, default=1000, help="the first seed")
    add("--set", action="append", default=[], metavar="KEY=VALUE")
    add("--workers", type=int, default=os.cpu_count())
    flags = parser.parse_args()
    with ProcessPoolExecutor(flags.workers) as pool:
        for kind in flags.kinds:
            first = flags.first + 100 * list(MISHAPS).index(kind)
            seeds = range(first, first + (flags.touches if kind in TOUCHES else flags.faults))
            found = list(pool.map(trial, repeat(kind), seeds, repeat(flags.set)))
            print(f"{kind}: {summary(kind, found)}", flush=True)
            for seed, each in zip(seeds, found, strict=True):
                if bool(each.fault) != (kind in FAULTS):
                    print(f"  seed {seed}: {each.fault or 'missed'} ({each.ended:.1f} s, {each.falls} falls)")


if __name__ == "__main__":
    main()
