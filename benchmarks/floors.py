"""Whether fadeloop works with the lowest version of each dependency that pyproject.toml allows.

What those depend on in turn comes at its newest, as it would for a user. Name a folder to keep the
environment for the next time.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from benchmarks.size import sized
from fadeloop.cli.app import COMMANDS

ROOT = Path(__file__).parents[1]
SURVEY = ROOT / "tests/samples/format1/survey.csv"
WRITE_WORKBOOK = "import openpyxl; book = openpyxl.Workbook(); book.active.append([10]); book.save('R.xlsx')"
# These load only for a dashboard, a broker or a radio.
IMPORT_THE_REST = "import aiohttp.web, aiomqtt, serial"
WORK = (
    "design paper --set control.R=R.xlsx",
    "design srv02 --set control.method=lmi",
    "init qube",
    "run paper --fast --duration 5 --out run",
    "report run",
    "export run --format mcap",
    "channel fit survey.csv",
    "simulate paper --channel-traces 4 --noise-traces 2",
    "simulate srv02 --runs 4 --costs-only",
    "rig identify srv02 --yes",
)


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [re.sub(r">=([^,]+).*", r"==\1", requirement) for requirement in project["dependencies"]]


def works(python: Path, arguments: list[str], folder: Path) -> bool:
    done = subprocess.run(
        [python, *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "numba")},
        capture_output=True,
        encoding="utf-8",
    )
    print("FAILED" if done.returncode else "ok    ", *arguments, flush=True)
    if done.returncode:
        print(done.stderr[-1500:], flush=True)
    return done.returncode == 0


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="fadeloop-floors-") as scratch:
        folder = Path(scratch)
        environment = Path(sys.argv[1]).resolve() if sys.argv[1:] else folder / "venv"
        python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        if not python.exists():
            venv.create(environment, with_pip=True)
        pins = lowest_versions()
        print(*pins, flush=True)
        install = ["-m", "pip", "install", "--quiet", "--no-compile", "--prefer-binary", *pins, "-e", ROOT]
        if subprocess.run([python, *install]).returncode:
            sys.exit("The lowest versions cannot be installed together.")
        (folder / SURVEY.name).write_bytes(SURVEY.read_bytes())
        trials = [
            ["-c", WRITE_WORKBOOK],
            ["-c", IMPORT_THE_REST],
            *(["-m", "fadeloop", *line.split()] for line in WORK),
            *(["-m", "fadeloop", *path.split(), "--help"] for path in ("", *COMMANDS)),
        ]
        trials = sized(trials, trials[:3])
        failures = sum(not works(python, arguments, folder) for arguments in trials)
    print(f"{len(trials) - failures} of {len(trials)} work.")
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    main()
