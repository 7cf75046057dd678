"""Mutation testing of the code that decides what reaches a motor. It needs the `benchmark` extra.

python -m benchmarks.mutants [--workers N]

mutmut makes one small change at a time, in a temporary copy of the project, and runs the quickest safety tests
that reach it.
A change that no test notices is a survivor, and is printed for a person to judge.
"""

import argparse
import contextlib
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

import tomlkit

from benchmarks.size import sized

PROJECT = Path(__file__).parent.parent
_OF_THE_ACTUATOR = (
    "gate",
    "driver_calls",
    "schedule",
    "recovery",
    "tick",
    "pending_command",
    "buffer",
    "silence",
    "assembly",
)
_GUARDS = ("guards", "bad_readings", "slip_monitor")
MUTATED = [
    *(f"actuator_node/{name}.py" for name in _OF_THE_ACTUATOR),
    *(f"actuator_node/pendulum/{name}.py" for name in (*_GUARDS, "frozen")),
    *(f"runtime/model/{name}.py" for name in ("command_queue", "silence", "timing")),
    "channel_emulator/bridge/ordering.py",
    "channel_emulator/carrier/udp/session.py",
    "runtime/host/call_watchdog.py",
    "runtime/safety/state_limits.py",
]
TESTS = [
    *(f"tests/actuator_node/test_{name}.py" for name in ("gate", "tick", "schedule", "loop", "readings")),
    *(f"tests/actuator_node/pendulum/test_{name}.py" for name in _GUARDS),
    "tests/channel_emulator/bridge/test_bridges.py",
    *(f"tests/actuator_node/test_{name}.py" for name in ("delay_and_samples", "command_queue", "mishaps")),
    "tests/channel_emulator/bridge/test_overtaking.py",
    "tests/channel_emulator/carrier/test_udp.py",
    "tests/runtime/host/test_call_watchdog.py",
]
NOTICED = ("killed", "timeout")  # a mutant that hangs a test fails it too
# A survivor would otherwise run every test, and a hang would last fifteen times as long as that, or fill the memory.
QUICKEST_FIRST = """
import itertools, json, os, resource, signal

def is_mutated():
    return "__mutmut_" in os.environ.get("MUTANT_UNDER_TEST", "")

def pytest_collection_modifyitems(items):
    if is_mutated():
        seconds = json.load(open("mutmut-stats.json"))["duration_by_test"]
        items.sort(key=lambda item: seconds.get(item.nodeid, 0))
        totals = itertools.accumulate(seconds.get(item.nodeid, 0) for item in items)
        del items[max(sum(total <= {seconds} for total in totals), 1) :]

def pytest_runtest_setup():
    if is_mutated():
        resource.setrlimit(resource.RLIMIT_DATA, (4 * 2**30, 4 * 2**30))
        signal.signal(signal.SIGPROF, lambda *_: os._exit(1))
        signal.setitimer(signal.ITIMER_PROF, 2 + {seconds})
"""
SECONDS = 5  # of tests, for each mutant


def copy_project(folder: Path) -> None:
    """The packages and the tests, with mutmut's settings added to pyproject.toml."""
    settings = tomlkit.parse((PROJECT / "pyproject.toml").read_text(encoding="utf-8")).unwrap()
    packages = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    for name in [*packages, "tests"]:
        shutil.copytree(PROJECT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    settings["tool"]["mutmut"] = {
        "source_paths": packages,
        "only_mutate": sized(MUTATED, MUTATED[-1:]),
        "pytest_add_cli_args_test_selection": sized(TESTS, ["tests/actuator_node/test_readings.py"]),
        # numba cannot compile a function that mutmut has wrapped.
        "pytest_add_cli_args": ["--tb=no", "-k", "not (simulated_run_ends or simulated_law)"],
    }
    settings["tool"]["mutmut"]["also_copy"] = ["conftest.py"]
    (folder / "conftest.py").write_text(QUICKEST_FIRST.format(seconds=SECONDS), encoding="utf-8")
    (folder / "pyproject.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")


def mutmut(*arguments: str) -> str:
    done = subprocess.run([sys.executable, "-m", "mutmut", *arguments], capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(f"mutmut {arguments[0]} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


def report() -> None:
    # mutmut reads its settings from the working folder; `mutmut show` would take a process for each diff.
    from mutmut.mutation.diff_apply import get_diff_for_mutant

    totals, noticed, outcomes = Counter[str](), Counter[str](), Counter[str]()
    for line in mutmut("results", "--all", "true").splitlines():
        name, outcome = line.strip().split(": ")
        file = name.rpartition(".")[0].replace(".", "/") + ".py"
        totals[file] += 1
        outcomes[outcome] += 1
        noticed[file] += outcome in NOTICED
        if outcome not in NOTICED:
            diff = get_diff_for_mutant(name, path=file).splitlines()[2:]
            print(f"{name}: {outcome}", *(each for each in diff if each.startswith(("+", "-"))), sep="\n")
    for file in MUTATED:
        print(f"{file}: {noticed[file]}/{totals[file]} killed")
    print(f"in all: {noticed.total()}/{totals.total()} killed {dict(outcomes)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description="Mutation testing of the code that decides what reaches a motor."
    )
    parser.add_argument("--workers", type=int, default=2, help="mutants tested at once (default 2)")
    workers = parser.parse_args().workers
    if workers < 1:
        parser.error("--workers must be at least 1")
    if not find_spec("mutmut"):
        sys.exit("mutmut is not installed. Run: pip install -e '.[test,benchmark]'")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        copy_project(Path(folder))
        mutmut("run", "--max-children", str(workers))
        report()
