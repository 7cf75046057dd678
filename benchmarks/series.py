"""`run --fast --seeds 6` against the same seeds run in turn.

python -m benchmarks.series [FADELOOP]

The baseline is this install, made to take turns. FADELOOP, the command of another install, is timed too.
"""

import filecmp
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.size import sized

OURS = [sys.executable, "-m", "fadeloop"]
IN_TURN = [
    sys.executable,
    "-c",
    "from fadeloop.launch import series; series._needs_only_a_core = lambda plan: False\n"
    "from fadeloop.cli import main; main()",
]


def seconds(command: list[str], scenario: str, out: Path) -> float:
    flags = [
        "--fast",
        "--seed",
        "1",
        "--seeds",
        sized("6", "2"),
        "--duration",
        sized("60", "1"),
        "--out",
        str(out),
    ]
    start = time.perf_counter()
    subprocess.run([*command, "run", scenario, *flags], cwd=out.parent, capture_output=True, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    candidates = {"ours": OURS, "in turn": IN_TURN} | (
        {"the other install": sys.argv[1:2]} if sys.argv[1:] else {}
    )
    for scenario in sized(("srv02", "paper"), ("paper",)):
        with tempfile.TemporaryDirectory() as scratch:
            taken = {name: [] for name in candidates}
            for turn in range(sized(3, 1)):
                for name, command in candidates.items():
                    taken[name].append(seconds(command, scenario, Path(scratch, f"{name}-{turn}")))
            recorded = {name: sorted(Path(scratch, f"{name}-0").glob("*/*/ticks.csv")) for name in candidates}
            ours = statistics.median(taken.pop("ours"))
            for name, times in taken.items():
                same = all(
                    filecmp.cmp(*pair, shallow=False)
                    for pair in zip(recorded["ours"], recorded[name], strict=True)
                )
                print(
                    f"{scenario}: {ours:.1f} s against {statistics.median(times):.1f} s for {name}: "
                    f"{statistics.median(times) / ours:.2f} times as fast, "
                    f"with {'the same' if same else 'other'} recordings"
                )
