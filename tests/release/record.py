"""Write the samples that these tests compare with. It overwrites nothing.

Install the release to be pinned, pytest and psutil in a fresh environment. From a folder that holds
only a link to tests/, run `python -m tests.release.record`.
"""

import inspect
import json
import shutil
import tempfile
from pathlib import Path

from tests.release import surface
from tests.release.outside_controller import serve
from tests.release.surface import FORMAT_1, PAPER, PENDULUM_RUN, PINS, SRV02, answer, key_paths
from tests.support.processes import Processes, description


def write(path, text):
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def pin(name, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items()]
    write(PINS / f"{name}.json", "{\n" + ",\n".join(lines) + "\n}\n")


def record_files(cli):
    for name in ("paper", "srv02", "qube"):
        write(FORMAT_1 / f"scenarios/{name}.toml", cli("init", name)[1])
    answer(cli, "rig", "identify", "srv02")
    write(
        FORMAT_1 / "scenarios/identified.toml", (cli.folder / "identified.toml").read_text(encoding="utf-8")
    )
    if not (FORMAT_1 / "gains.mat").exists():
        answer(cli, "design", PAPER, "--out", FORMAT_1 / "gains.mat")
    if not PENDULUM_RUN.exists():
        answer(cli, "run", "srv02", "--fast", "--seed", 7, "--duration", 0.5, "--out", "pendulum")
        shutil.copytree(cli.folder / "pendulum", PENDULUM_RUN)
    files = {name: FORMAT_1 / f"scenarios/{name}.toml" for name in surface.SCENARIOS}
    pin("gains", {name: surface.gains_of(path).tolist() for name, path in files.items()})


def record_api():
    api, names = surface.public_api(), {}
    for path in api:
        owner, _, name = path.rpartition(".")
        names.setdefault(owner, []).append(name)
    pin("names", names)
    pin(
        "signatures",
        {path: surface.parameters(each) for path, each in api.items() if inspect.isroutine(each)},
    )


def commands(cli, command=""):
    found = surface.help_of(cli, command)
    yield command, found
    for name in found["commands"]:
        yield from commands(cli, f"{command} {name}".strip())


def record_outputs(cli):
    outputs = {name: answer(cli, *arguments) for name, arguments in surface.INVOCATIONS.items()}
    outputs["run"] = answer(cli, *surface.SEEDED_RUN, "--out", "paper")
    outputs["run.json"] = description(cli.folder / "paper")
    outputs["run a pendulum"] = answer(
        cli, "run", SRV02, "--fast", "--seed", 7, "--duration", 0.5, "--out", "rig"
    )
    pin("keys", {name: sorted(key_paths(output)) for name, output in outputs.items()})
    write(PINS / "paper_run/ticks.csv", (cli.folder / "paper/ticks.csv").read_text())


def record_radios_and_nodes(cli):
    """These are the second release's."""
    from tests.release import radio_surface

    pin("air", radio_surface.air_frames())
    pin("dashboard", radio_surface.dashboard(cli))
    pin(
        "more_keys",
        radio_surface.radio_keys(cli) | radio_surface.node_keys(cli) | radio_surface.reproduce_keys(cli),
    )


def record_third_release(cli):
    """What it makes of its own files in tests/samples/third_release."""
    reports = {}
    for name in ("fallen_run", "delayed_run", "comparison", "sweep.json", "simulation.json"):
        answer(cli, "report", surface.THIRD_RELEASE / name, "--out", "report.html")
        reports[name] = surface.table_figures(cli.folder / "report.html")
    pins = {"reports": reports, "names": sorted(surface.public_api())}
    write(surface.THIRD_RELEASE / "pins.json", json.dumps(pins, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        release = Processes(Path(scratch))
        try:
            record_files(release)
            record_api()
            pin("wire", {stream: [each.hex() for each in sent] for stream, sent in serve(release).items()})
            record_outputs(release)
            pin("commands", dict(commands(release)))
            record_radios_and_nodes(release)
            record_third_release(release)
        finally:
            release.end_all()
