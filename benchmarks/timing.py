"""The loop's timing beside its floors, taken in turns so that the machine's moods hit all alike.

python -m benchmarks.timing [latency] [punctuality] [rate] [lockstep] [onlookers] [resources]
"""

import atexit
import contextlib
import itertools
import json
import os
import pty
import subprocess
import sys
import tempfile
import termios
import threading
import time
import urllib.request
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.relay import on_one_core, relay, sleep_lateness
from benchmarks.size import sized
from tests.support.broker import Mosquitto
from tests.support.priority import may_take_priority, unprivileged
from tests.support.processes import Processes, description, line_with, rows, sets, wait_for

# The paper's sizes and channel on a stable plant, which outlives any stall.
STURDY = ["paper", *sets('plant.A="diag([0.9 0.9 0.9 0.9])"', "safety.max_silent_ticks=1000000")]
STALLING_DISK = """
import os, time
write = os.write
def stalling(descriptor, data):
    if os.readlink(f"/proc/self/fd/{descriptor}").endswith("ticks.csv") and bytes(data[:1]).isdigit():
        time.sleep(4)
    return write(descriptor, data)
os.write = stalling
"""


def columns(folder: Path, *names: str) -> list[list[float]]:
    table = rows(folder)[3:]
    return [[row[name] for row in table if row[name] is not None] for name in names]


def lateness(folder: Path) -> list[float]:
    """Of each tick. A skipped one is late until the next write returns, or the run ends."""
    table, found = rows(folder), []
    written = table[-1]["time"]
    for row in reversed(table[3:-1]):
        if row["lateness"] is not None:
            written = row["time"] + row["lateness"]
        found.append(written - row["time"])
    return found[::-1]


def latency(fadeloop: Processes, rounds: int = sized(4, 1), seconds: float = sized(6, 2)) -> None:
    ours, floor, pinned, drift = [], [], [], []
    for _ in range(rounds):
        with relay() as ring:
            floor += ring.paced(12, seconds)[0]
        with on_one_core(), relay() as ring:
            pinned += ring.paced(12, seconds / 2)[0]
        out = Path(tempfile.mkdtemp(dir=fadeloop.folder))
        fadeloop.finish(fadeloop.start("run", *STURDY, "--duration", seconds, "--out", out, **unprivileged()))
        ours += columns(out, "latency")[0]
        late = lateness(out)
        drift.append(np.median(late[-len(late) // 3 :]) - np.median(late[: len(late) // 3]))
    mine, theirs = np.median(ours) * 1e6, np.median(floor) * 1e6
    print(f"median latency: {mine:.0f} µs, relay {theirs:.0f} µs: {mine / theirs:.2f} times")
    print(f"  a relay on one core, as our nodes are at this rate: {mine / np.median(pinned) / 1e6:.2f} times")
    print(f"drift, last third of a run against its first: {np.mean(drift) * 1e6:+.2f} µs")


@contextlib.contextmanager
def busy_processes(count: int) -> Iterator[None]:
    spin = f"import os\nwhile os.getppid() == {os.getpid()}: sum(range(100_000))"
    started = [subprocess.Popen([sys.executable, "-S", "-c", spin]) for _ in range(count)]
    try:
        yield
    finally:
        for process in started:
            process.kill(), process.wait()


def punctuality(
    fadeloop: Processes, rounds: int = sized(3, 1), seconds: float = sized(6, 1), hertz: int = 36
) -> None:
    """About a minute a round. The floors run at normal priority."""
    cases = {"unprivileged": unprivileged()}
    if may_take_priority():
        cases["privileged"] = {}
    else:
        print("Real-time priority is not allowed here, so the privileged rows are left out.")
    missed, delays = defaultdict(list), defaultdict(list)
    for _, (load, count) in itertools.product(range(rounds), (("idle", 0), ("busy", 4))):
        with relay() as ring, busy_processes(count):
            missed[load].append(ring.paced(hertz, seconds)[1])
            delays[load] += sleep_lateness(hertz, seconds)
            for case, options in cases.items():
                out = Path(tempfile.mkdtemp(dir=fadeloop.folder))
                run = ["run", *STURDY, *sets(f"rate_hz={hertz}"), "--duration", seconds, "--out", out]
                code, _, err = fadeloop.finish(fadeloop.start(*run, **options))
                assert code == 0, err
                missed[load, case].append(np.mean(columns(out, "late")[0]))
                delays[load, case] += lateness(out)
    for load, case in itertools.product(("idle", "busy"), cases):
        ours, floor = (np.percentile(delays[key], [50, 99]) * 1e3 for key in ((load, case), load))
        print(
            f"{load}, {case}: {np.mean(missed[load, case]):.1%} late, relay {np.mean(missed[load]):.1%}; "
            f"99th percentile of lateness {ours[1]:.2f} ms, sleep {floor[1]:.2f} ms: {ours[1] / floor[1]:.2f} "
            f"times; median {ours[0]:.3f} ms, sleep {floor[0]:.3f} ms; {len(delays[load, case])} ticks"
        )


def rate(fadeloop: Processes) -> None:
    held = {"fadeloop": 0, "relay": 0}
    for hertz in sized((50, 70, 100, 140, 200, 280, 400, 560, 800, 1100, 1600), (50,)):
        late = defaultdict(list)
        for _ in range(sized(3, 1)):
            with relay() as ring:
                late["relay"].append(ring.paced(hertz, 2)[1])
            run = ["run", *STURDY, *sets(f"rate_hz={hertz}"), "--duration", 2, "--json"]
            outcome = json.loads(fadeloop.finish(fadeloop.start(*run, **unprivileged()))[1])
            late["fadeloop"].append(outcome["late"] / outcome["ticks"])
        held |= {name: hertz for name, shares in late.items() if np.median(shares) < 0.01}
        print(f"  {hertz} Hz, late:", {name: f"{np.median(shares):.1%}" for name, shares in late.items()})
        if min(map(min, late.values())) > 0.1:
            break
    print(f"highest rate with under 1% late: {held}")


def lockstep(fadeloop: Processes) -> None:
    speeds = defaultdict(list)
    for _ in range(sized(3, 1)):
        with relay() as ring:
            speeds["relay"].append(10_000 / sum(ring.round_trip() for _ in range(10_000)))
        with on_one_core(), relay() as ring:
            speeds["pinned"].append(10_000 / sum(ring.round_trip() for _ in range(10_000)))
        process, out, _ = fadeloop.running(*STURDY, "--fast")
        before, start = (out / "ticks.csv").read_bytes().count(b"\n"), time.perf_counter()
        time.sleep(3)
        elapsed = time.perf_counter() - start
        speeds["fadeloop"].append(((out / "ticks.csv").read_bytes().count(b"\n") - before) / elapsed)
        process.terminate(), fadeloop.finish(process)
    mine, theirs = np.median(speeds["fadeloop"]), np.median(speeds["relay"])
    print(f"lockstep: {mine:.0f} ticks/s, relay {theirs:.0f} cycles/s: {mine / theirs:.2f} times")
    print(f"  a relay on one core: {mine / np.median(speeds['pinned']):.2f} times")


def onlookers(fadeloop: Processes, rounds: int = sized(6, 1), seconds: float = sized(6, 1)) -> None:
    broker, found, home = (
        Mosquitto(fadeloop.folder),
        defaultdict(lambda: ([], [])),
        dict(fadeloop.environment),
    )
    (fadeloop.folder / "sitecustomize.py").write_text(STALLING_DISK)
    broker.start()
    atexit.register(broker.kill)
    for turn in range(rounds):
        for case in ("alone", "dashboard", "MQTT", "stalled disk", "stalled terminal"):
            out, (ours, terminal) = fadeloop.folder / f"{case}-{turn}", pty.openpty()
            flags = {"dashboard": ["--dashboard"], "MQTT": ["--mqtt", broker.url]}.get(case, [])
            fadeloop.environment = home | (
                {"PYTHONPATH": str(fadeloop.folder)} if case == "stalled disk" else {}
            )
            streams = {"stderr": terminal} if case == "stalled terminal" else {}
            process = fadeloop.start("run", *STURDY, "--duration", seconds, "--out", out, *flags, **streams)
            if case == "dashboard":
                stream = urllib.request.urlopen(
                    line_with("Dashboard", process.stderr).split()[-1].partition("#")[0] + "events"
                )
                threading.Thread(target=stream.read).start()
            wait_for((out / "run.json").exists)
            termios.tcflow(terminal, termios.TCOOFF)
            time.sleep(seconds + 0.3)
            termios.tcflow(terminal, termios.TCOON)
            fadeloop.finish(process), os.close(ours), os.close(terminal)
            for values, more in zip(found[case], columns(out, "latency", "lateness"), strict=True):
                values += more
    fadeloop.environment = home
    alone = [np.median(values) for values in found["alone"]]
    for case, both in found.items():
        trip, late = map(np.median, both)
        print(
            f"{case}: latency {trip * 1e6:.0f} µs ({trip / alone[0]:.2f} times), lateness {late * 1e6:.2f} µs"
        )


def resources(fadeloop: Processes) -> None:
    process, _, pids = fadeloop.running(*STURDY)
    everyone = [psutil.Process(pid) for pid in (process.pid, *pids.values())]
    before = sum(sum(each.cpu_times()[:2]) for each in everyone)
    time.sleep(seconds := sized(20, 1))
    used = sum(sum(each.cpu_times()[:2]) for each in everyone) - before
    print(f"paper at 12 Hz, launcher and nodes: {used / seconds:.1%} of a core")
    process.terminate(), fadeloop.finish(process)
    out, sizes = fadeloop.folder / "million", defaultdict(list)
    process = fadeloop.start(
        "run", *STURDY, "--fast", "--duration", sized(1e6, 2e4) / 12, "--out", out, stderr=subprocess.DEVNULL
    )
    wait_for((out / "run.json").exists)
    with contextlib.suppress(psutil.NoSuchProcess):
        while time.sleep(sized(5, 0.2)) or not description(out)["outcome"]:
            for name, node in description(out)["nodes"].items():
                sizes[name].append(psutil.Process(node["pid"]).memory_info().rss / 1e6)
    fadeloop.finish(process)
    print(
        f"over {description(out)['outcome']['ticks']} lockstep ticks, first and last MB:",
        {name: f"{mb[0]:.1f}, {mb[max(len(mb) - 2, 0)]:.1f}" for name, mb in sizes.items()},
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        processes = Processes(Path(scratch))
        try:
            for part in (latency, punctuality, rate, lockstep, onlookers, resources):
                if part.__name__ in sys.argv or len(sys.argv) == 1:
                    part(processes)
        finally:
            processes.end_all()
