"""Every command and code block of the README and the manual, as a reader would use it. `make test-all` runs these."""

import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fadeloop
from fadeloop.cli.app import COMMANDS, load_command
from runtime.model.link.interface import Link
from runtime.scenario.parts import link_of
from tests.support.broker import Mosquitto

PROJECT = Path(__file__).parents[2]
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [PROJECT / "README.md", PROJECT / "CONTRIBUTING.md", *PROJECT.glob("docs/*.md")]
}
WITH_RADIOS = ("field.md", "pairs.md", "wifi.md")  # test_field_guide.py and test_udp_hosts.py run these
# Lines that are not run here, by their start.
LEFT_OUT = {
    "make test": "it is the suite itself",
    "sudo ": "it would change this computer; test_installing.py checks the files that it copies",
}
REPEATABLE = "--fast --seed 1"  # so that neither a stall of this computer nor bad luck ends a run


def blocks(page):
    """Each one's language, its text, and the name under which the words around it say to save it."""
    for found in re.finditer(r"^ *```(\w*)\n(.*?)^ *```", PAGES[page], re.DOTALL | re.MULTILINE):
        around = PAGES[page][max(found.start() - 60, 0) : found.end() + 60].replace(found[0], "")
        name = re.search(r"Save it as `(\S+)`", around)
        yield found[1], textwrap.dedent(found[2]), name[1] if name and found[1] != "sh" else None


def shell(line, folder, broker):
    if line.startswith("make run"):
        line, folder = f"make run ARGS='{REPEATABLE} --duration 2 --out {folder}/made'", PROJECT
    elif line.startswith("fadeloop run"):
        line = f"{line.replace('mqtt://localhost', broker.url)} {REPEATABLE}"
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        line,
        shell=True,
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, f"{line}\n{done.stdout}\n{done.stderr}"


def lay_out_what_a_reader_has(page, folder):
    shutil.copytree(PROJECT / "examples", folder / "examples")
    (folder / "serial.log").write_text("".join(f"got {k} at -{60 + k % 9}\n" for k in range(900) if k % 11))
    (folder / "my_rig.py").write_text("class MyRig: ...")
    if page == "lab.md":
        from tests.fadeloop.studies.mujoco_logs import logged, rig, steps

        log = logged(rig("qube3", arm_stop=9), steps(1.5, 0), 6)
        np.savetxt(folder / "shaking.csv", log, delimiter=",", header="time,arm,pendulum,volts", comments="")


@pytest.mark.parametrize("page", [page for page in PAGES if page not in WITH_RADIOS and any(blocks(page))])
def test_a_pages_blocks_work_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lay_out_what_a_reader_has(page, tmp_path)
    broker, names = Mosquitto(tmp_path), {"Link": Link, "replace": replace, "random": random}
    broker.start()
    try:
        for language, text, name in blocks(page):
            assert language in ("sh", "toml", "python", "text", "powershell"), (
                f"a block is of no known kind: {text}"
            )
            if name:
                (tmp_path / name).write_text(text)
            if language == "sh":
                for line in text.splitlines():
                    if not line.startswith(tuple(LEFT_OUT)):
                        shell(re.sub(r"\s+# .*", "", line), tmp_path, broker)
            elif language == "toml" and "project" not in tomllib.loads(text):
                (tmp_path / "block.toml").write_text(text)
                assert fadeloop.design(tmp_path / "block.toml").gains.size
            elif language == "python" and page == "architecture.md":
                try_the_new_link(text, names)
            elif language == "python":
                exec(text, {})
    finally:
        broker.kill()


def try_the_new_link(text, names):
    """The first block is a class, and the second puts it around a link."""
    plain = link_of(fadeloop.load_scenario("paper", {"channel.loss": 0}))
    names |= {"link": plain, "settings": type("Settings", (), {"channel": type("Table", (), {"busy": 0.2})})}
    exec(f"from __future__ import annotations\n{text}", names)
    if (link := names["link"]) is not plain:
        delivered = [outcome.delivered for outcome, _ in zip(link.outcomes(1), range(5000), strict=False)]
        assert np.mean(delivered) == pytest.approx(link.probabilities.channel.delivery[0], abs=0.02) != 1


@pytest.mark.parametrize("page", PAGES)
def test_every_command_in_the_text_has_its_flags(page):
    """This covers those of Windows too, which cannot be run here."""
    for line in re.findall(r"(?:`|Scripts\\)fadeloop ([a-z][^`\n]*)", PAGES[page]):
        words = shlex.split(line)
        path = next((each for each in (" ".join(words[:2]), words[0]) if each in COMMANDS), None)
        if path is None:
            assert any(each.startswith(f"{line} ") for each in COMMANDS), line
            continue
        command = load_command(path)
        known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)} | {"--help"}
        assert {word for word in words if word.startswith("--")} <= known, line
    for name in re.findall(r"python -m benchmarks\.(\w+)", PAGES[page]):
        assert (PROJECT / "benchmarks" / f"{name}.py").is_file()


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    home = PROJECT if page in ("README.md", "CONTRIBUTING.md") else PROJECT / "docs"
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = home / (target or page)
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE) if heading else []
        assert not heading or heading in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ]
