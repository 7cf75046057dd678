"""The time and memory of `assess` on a day's log at 20 Hz, against one `channel fit` and one `simulate` of it.

python -m benchmarks.assess
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.size import TINY, sized
from tests.support.traces import write_delays

PACKETS = sized(20 * 86_400, 1200)


def day_of_delays() -> np.ndarray:
    """A few milliseconds with a long tail, lone losses, and stalls after which the queue drains."""
    draw = np.random.default_rng(0)
    seconds = 0.004 + draw.lognormal(np.log(0.003), 0.7, PACKETS)
    for first in draw.integers(0, PACKETS, PACKETS // 2000):
        stall = np.arange(0.05 * (1 + draw.pareto(2.5)), 0, -0.05)[: PACKETS - first]
        seconds[first : first + len(stall)] += stall
    return np.where(draw.random(PACKETS) < 0.005, np.nan, seconds)


def measured(folder: str, command: str) -> tuple[float, float]:
    """The seconds, and the megabytes at most."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "fadeloop", *command.split()],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"fadeloop {command} failed.")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write_delays(Path(folder, "day.csv"), day_of_delays())
        Path(folder, "site.toml").write_text('base = "srv02"\nrate_hz = 20\nlead = 0.03\n')
        if not TINY:
            measured(folder, "simulate srv02 --runs 20")  # so that no kernel is compiled below
        commands = (
            "channel fit day.csv --rate 20 --into site.toml",
            "simulate site.toml --seed 1",
            "assess srv02 day.csv --rate 20 --target 8h --report page.html",
        )
        fit, simulate, assess = figures = [measured(folder, each) for each in commands]
    for command, (seconds, megabytes) in zip(commands, figures, strict=True):
        print(f"{seconds:6.1f} s {megabytes:6.0f} MB  fadeloop {command}")
    print(f"assess takes {assess[0] / (fit[0] + simulate[0]):.1f} times as long as the other two together.")
