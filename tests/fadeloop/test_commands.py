"""The table of commands, and what each imports."""

import pkgutil
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import fadeloop
from fadeloop.cli import commands
from fadeloop.cli.app import COMMANDS

PROJECT = Path(__file__).parents[2]
HEAVY = {"numba", "matplotlib", "cvxpy", "aiohttp"}


def imported_by(code):
    script = f"import sys; from fadeloop.cli.app import load_command; {code}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_table_lists_every_module():
    assert {path.replace(" ", "_") for path in COMMANDS} == {
        module.name for module in pkgutil.iter_modules(commands.__path__)
    }


def test_listing_the_commands_imports_none():
    assert not [name for name in imported_by("pass") if name == "numpy" or ".commands." in name]


@pytest.mark.slow
def test_only_the_commands_that_simulate_or_draw_wait_for_the_large_libraries():
    light = set(COMMANDS) - {"simulate", "assess", "reproduce", "report", "rig check", "rig identify"}
    assert not HEAVY & imported_by(f"list(map(load_command, {light}))")


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    cited = re.search(r"(?m)^version: (.*)", (PROJECT / "CITATION.cff").read_text(encoding="utf-8"))[1]
    assert fadeloop.__version__ == project["version"] == cited
