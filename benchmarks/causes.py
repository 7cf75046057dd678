"""How many falls with a known cause are named rightly, on MuJoCo rigs with random flaws.

python -m benchmarks.causes --help
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import itertools
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.support.known_falls import OF_THE_LINK, TROUBLES, explained, known_fall

MOST_TRIES = 6  # for each fall; many troubles are survived


def named(kind: int, first: int, falls: int) -> list[tuple[int, str, str]]:
    """The seed, the true cause and the named one of each fall."""
    tried = ((seed, known_fall(TROUBLES[kind], seed)) for seed in range(first, first + MOST_TRIES * falls))
    found = ((seed, fall[0], explained(fall[1]).cause) for seed, fall in tried if fall)
    return list(itertools.islice(found, falls))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--falls", type=int, default=10, help="of each kind")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    flags, pairs = parser.parse_args(), []
    with ProcessPoolExecutor(flags.workers) as pool:
        jobs = [pool.submit(named, kind, flags.first, flags.falls) for kind in range(len(TROUBLES))]
        for kind, job in zip(TROUBLES, jobs, strict=True):
            wrong = {seed: said for seed, true, said in job.result() if said != true}
            print(
                f"{kind.__name__}: {dict(Counter(said for *_, said in job.result()))} {wrong or ''}",
                flush=True,
            )
            pairs += [(true, said) for _, true, said in job.result()]
    others = [said for true, said in pairs if true not in OF_THE_LINK]
    print(f"{sum(true == said for true, said in pairs)} of {len(pairs)} were named rightly.")
    print(
        f"Of {len(others)} that fall on a perfect link too, {sum(map(OF_THE_LINK.count, others))} were blamed on it."
    )


if __name__ == "__main__":
    main()
