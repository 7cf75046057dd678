"""How many logs of known content are read rightly, refused or misread, here and by other installs.

python -m benchmarks.readers --help
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from tests.support.written_logs import written_log

# Runs in each install. It prints the packets' outcomes for each log, and then its time and peak memory.
READER = """
import json, resource, sys, time
from pathlib import Path
from channel_emulator.fitting.reading import read_trace
from runtime.errors import InputError
start = time.process_time()
for name in sys.stdin.read().split("\\n"):
    try:
        outcomes = read_trace(Path(name)).delivered
        print(json.dumps(outcomes.tobytes().hex() if sys.argv[1:] else len(outcomes)))
    except InputError:
        print("null")
print(json.dumps([time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
"""


# The baseline: the least that a user's own script would do to list which packets arrived.
BY_HAND = """
import csv, json, resource, sys, time
start = time.process_time()
with open(sys.stdin.read()) as file:
    levels = {int(row["seq"]): float(row["rssi"]) for row in csv.DictReader(file)}
print(len([seq in levels for seq in range(min(levels), max(levels) + 1)]))
print(json.dumps([time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))
"""


def read_by(python: str, paths: list[Path], *flags: str, script: str = READER) -> list[object]:
    names = "\n".join(map(str, paths))
    printed = subprocess.check_output([python, "-P", "-c", script, *flags], input=names, text=True)
    return [json.loads(line) for line in printed.splitlines()]


def dressed(pythons: list[str], seeds: range, folder: Path) -> None:
    paths, truths = [folder / f"{seed}.txt" for seed in seeds], []
    for path, log in zip(paths, map(written_log, seeds), strict=True):
        path.write_text(log.text, encoding="utf-8")
        truths.append(bytes(log.fates).hex())
    ours: list[str] = []
    for python in pythons:
        found = zip(read_by(python, paths, "outcomes"), truths, strict=False)
        results = ["right" if each == truth else "misread" if each else "refused" for each, truth in found]
        ours = ours or results
        lost = [
            seed for seed, *both in zip(seeds, results, ours, strict=True) if both[0] == "right" != both[1]
        ]
        print(f"{python}: {dict(Counter(results))}; {len(lost)} right there but not here {lost[:40]}")


def large(pythons: list[str], rows: int, folder: Path) -> None:
    draw, path = np.random.default_rng(0), folder / "large.csv"
    with path.open("w") as file:
        file.write("seq,rssi\n")
        for seqs in np.array_split(np.cumsum(draw.geometric(0.92, rows)), 100):
            file.writelines(map("{},{}\n".format, seqs.tolist(), draw.integers(-85, -55, len(seqs)).tolist()))
    readers = {python: (python, READER) for python in pythons} | {"the csv module": (sys.executable, BY_HAND)}
    for name, (python, script) in readers.items():
        packets, (seconds, megabytes) = read_by(python, [path], script=script)
        print(f"{name}: {packets} packets in {seconds:.1f} s of processor time and {megabytes:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("others", nargs="*", metavar="PYTHON", help="the interpreters of other installs")
    parser.add_argument("--logs", type=int, default=3000)
    parser.add_argument("--first", type=int, default=500_000, help="the first seed")
    parser.add_argument("--rows", type=int, default=10_000_000, help="of the large log; 0 leaves it out")
    flags = parser.parse_args()
    pythons = [sys.executable, *flags.others]
    with tempfile.TemporaryDirectory() as folder:
        if flags.logs:
            dressed(pythons, range(flags.first, flags.first + flags.logs), Path(folder))
        if flags.rows:
            large(pythons, flags.rows, Path(folder))


if __name__ == "__main__":
    main()
