"""The two guides to radios, each from its first command to its last, on the virtual radios."""

import csv
import re
import shlex
import tomllib
from pathlib import Path

import pytest

from tests.support.processes import PATIENT_PLANT, ends_at_zero, line_with, sets

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[3] / "docs"
# The page's runs are cut short, and made patient with a machine that stalls.
RUN = ["--duration", 1, *sets("lead=0.06"), *PATIENT_PLANT]
SURVEY = ["--duration", 3, *sets("rate_hz=48", "lead=0.015")]
SHORTER = {
    "scan": ["--duration", 1],
    "survey": SURVEY,
    "run": RUN,
    "--run": RUN,
    "assess": sets("rate_hz=12"),
}


@pytest.mark.parametrize(("page", "run_count"), [("field.md", 3), ("pairs.md", 2)])
def test_every_command_of_a_guide_works_in_order(fadeloop, cli, tmp_path, monkeypatch, page, run_count):
    # A folder of its own for temporary files, so that the bare check finds these radios and no others.
    fadeloop.environment["TMPDIR"] = str(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    flags, done = [], []
    for language, block in re.findall(
        r"```(\w+)\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL
    ):
        if language == "toml":
            (tmp_path / "field.toml").write_text(block)
            continue
        for line in block.splitlines() if language == "sh" else ():
            program, *words = shlex.split(line)
            assert program == "fadeloop"
            if "virtual" in words and "--run" not in words:
                flags = shlex.split(line_with("--set", fadeloop.start(*words).stdout))
                continue
            own_flags = next((place for place, word in enumerate(words) if word == "--set"), len(words))
            words[own_flags:own_flags] = flags * ("field.toml" in words)
            shorter = [each for word in words for each in SHORTER.get(word, ())]
            assert flags or "--run" in words, "no real radio may be asked"
            code, out, err = (fadeloop if {"run", "--run"} & set(words) else cli)(*words, *shorter)
            assert code == 0, f"{line}\n{out}\n{err}"
            done += words[:2]
    assert {"check", "scan", "survey", "report", "assess", "design", "run"} <= set(done)
    surveyed = list(csv.DictReader((tmp_path / "survey.csv").read_text().splitlines()))
    assert surveyed[-1]["seq"] == "143"  # it begins with the first packet heard, which depends on the machine
    sent = sum(row["failed"] == "0" for row in surveyed)
    assert tomllib.loads((tmp_path / "site.toml").read_text())["channel"]["packets"] == sent
    assert (tmp_path / "scan.png").stat().st_size
    runs = [path.parent for path in tmp_path.glob("runs/*/ticks.csv")]
    assert len(runs) >= run_count and all(map(ends_at_zero, runs))
