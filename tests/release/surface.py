"""What a program can see of the installed fadeloop, described in plain data."""

import html
import inspect
import json
import re
from pathlib import Path

import numpy as np
import pydantic

import fadeloop
from tests.support.processes import SAMPLES

FORMAT_1 = SAMPLES / "format1"
PINS = FORMAT_1 / "pins"
THIRD_RELEASE = SAMPLES / "third_release"
SCENARIOS = ["paper", "srv02", "qube", "identified"]
PAPER, SRV02 = FORMAT_1 / "scenarios/paper.toml", FORMAT_1 / "scenarios/srv02.toml"
PENDULUM_RUN = FORMAT_1 / "pendulum_run"
SEEDED_RUN = ["run", "paper", "--fast", "--seed", 7, "--duration", 5]
INVOCATIONS = {
    "design": ["design", PAPER],
    "design a pendulum": ["design", SRV02],
    "sweep": ["sweep", PAPER, "--values", "0,0.5", "--max-radius", 0.999],
    "simulate": [
        *("simulate", PAPER, "--runs", 20, "--duration", 1, "--seed", 1),
        *("--compare", "control.phi=0.5"),
    ],
    "report": ["report", PENDULUM_RUN, "--out", "report.html"],
    "export": ["export", PENDULUM_RUN, "--out", "run.mat"],
    "channel fit": ["channel", "fit", FORMAT_1 / "survey.csv"],
    "keys": ["keys"],
    "init": ["init", "paper"],
    "rig check": ["rig", "check", SRV02],
}
KEYED_BY_RESULT = {"burst_survival"}


def pinned(name):
    return json.loads((PINS / f"{name}.json").read_text(encoding="utf-8"))


def parameters(function):
    """[name, kind, default] of each parameter; a required one has no third entry."""

    def shown(default):
        return "a function" if callable(default) else repr(default)

    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [shown(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def members(value, path):
    """(path, member) of everything public that hangs off one of fadeloop's objects."""
    inherited = dir(pydantic.BaseModel) if isinstance(value, pydantic.BaseModel) else dir(tuple)
    for name in dir(value):
        if not name.startswith("_") and name not in inherited:
            member = getattr(value, name)
            yield f"{path}.{name}", member
            if any(
                hasattr(member, mark) for mark in ("__dataclass_fields__", "__pydantic_fields__", "_fields")
            ):
                yield from members(member, f"{path}.{name}")


def public_api():
    """Every public name and attribute, by its path from the package."""
    paper = fadeloop.load_scenario(PAPER)
    outages = {"channel.gilbert_elliott": {"to_bad": 0.02, "to_good": 0.2, "good_delivery": 0.98}}
    examples = [
        ("Scenario", paper),
        ("Scenario", fadeloop.load_scenario(SRV02)),
        ("Scenario", fadeloop.load_scenario("paper", outages)),
        ("Design", fadeloop.design(paper)),
        ("Simulation", fadeloop.simulate(paper, 10, duration=1, seed=1)),
        ("SweepPoint", fadeloop.sweep(paper, [0.5])[0]),
    ]
    if "Run" in fadeloop.__all__:
        examples.append(("Run", fadeloop.load_run(PENDULUM_RUN)))
    found = {name: getattr(fadeloop, name) for name in fadeloop.__all__}
    found.update(members(fadeloop.PlantDriver, "PlantDriver"))
    for name, example in examples:
        assert isinstance(example, found[name])
        found.update(members(example, name))
    return found


def answer(cli, *arguments):
    code, out, err = cli(*arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def help_of(cli, command):
    """A command's arguments in order, and its flags, choices and subcommands, as --help lists them."""
    code, out, err = cli(*command.split(), "--help")
    assert code == 0, err

    def entries(heading):
        section = out.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
        return re.findall(r"^  (\S.*?)(?:  |$)", section, re.MULTILINE)

    flags = {
        flag: not entry.split()[-1].startswith("-")
        for entry in entries("Options")
        for flag in re.findall(r"--[\w-]+", entry)
    }
    return {
        "arguments": [entry.split()[0] for entry in entries("Arguments")],
        "flags": [f"{flag} VALUE" if takes_value else flag for flag, takes_value in flags.items()],
        "choices": [
            f"{entry.split()[0]} {choice}"
            for entry in entries("Arguments") + entries("Options")
            for choices in re.findall(r"<(\w+(?:\|\w+)+)>", entry)
            for choice in choices.split("|")
        ],
        "commands": entries("Commands"),
    }


def key_paths(value, path=""):
    """The path of every key, however deep. `[]` stands for any item of a list."""
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, f"{path}[]")}
    paths = set()
    for key, item in value.items() if isinstance(value, dict) else ():
        paths.add(f"{path}.{key}")
        if key not in KEYED_BY_RESULT:
            paths |= key_paths(item, f"{path}.{key}")
    return paths


def table_figures(report):
    """Every number in the tables of an HTML report, in order, with spaces between."""
    cells = re.findall(r"<td[^>]*>(.*?)</td>", report.read_text(encoding="utf-8"), re.DOTALL)
    return " ".join(re.findall(r"-?\d[\d.e+-]*", html.unescape(" ".join(cells))))


def columns(folder):
    return Path(folder, "ticks.csv").read_text().partition("\n")[0].split(",")


def gains_of(*source):
    return np.asarray(fadeloop.design(fadeloop.load_scenario(*source)).gains)
