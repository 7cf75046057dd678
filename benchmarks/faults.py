"""The long fault campaign.

python -m benchmarks.faults [FAULTS] [FIRST SEED]
"""

import random
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.support.faults import FINAL, SURVIVABLE, Trial

PER_RUN = 4


def trial(seed: int) -> tuple[list[str], str | None]:
    draw = random.Random(seed)
    faults = [*draw.choices(SURVIVABLE, k=PER_RUN - 1), draw.choice(list(FINAL))]
    with tempfile.TemporaryDirectory() as folder:
        try:
            Trial(Path(folder), seed, faults[:-1], faults[-1]).run()
        except Exception:
            return faults, f"seed {seed}, {faults}:\n{traceback.format_exc()}"
    return faults, None


if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *["600", "0"][len(sys.argv) - 1 :]])
    with ProcessPoolExecutor(3) as pool:
        inflicted, failures = zip(*pool.map(trial, range(first, first + count // PER_RUN)), strict=True)
    failed = list(filter(None, failures))
    print(*failed, dict(Counter(fault for faults in inflicted for fault in faults)), sep="\n")
    print(f"{len(inflicted) * PER_RUN} faults in {len(inflicted)} runs: {len(failed)} runs broke a promise")
    sys.exit(bool(failed))
