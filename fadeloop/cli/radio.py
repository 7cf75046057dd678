"""`radio check` and `radio virtual`."""

import contextlib
import enum
import itertools
import json
import os
import shlex
import tempfile
import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fadeloop.cli import surveying
from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Json,
    Overrides,
    RunFolder,
    ScenarioName,
    Seed,
    Side,
    load_scenario,
    print_json,
    say,
    warn,
)
from fadeloop.cli.monitoring import Dashboard
from fadeloop.reports.words.run import printable
from runtime.errors import InputError, SettingError
from runtime.host.requests import RunRequests

if TYPE_CHECKING:
    from channel_emulator.radio.diagnosis import PortDiagnosis
    from channel_emulator.virtual.module import Module
    from runtime.scenario.scenario import Scenario

_XBEE_S2C = 0x2241  # its ATHV; unlike an S1, it keeps to the default baud rate

app = typer.Typer(
    help="Set up, measure and rehearse a radio link.", no_args_is_help=True, rich_markup_mode=None
)


class Family(enum.StrEnum):
    """The values of radio.family."""

    XBEE = "xbee"
    SPINEL = "spinel"


@app.command()
def check(
    ports: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PORT]...", help="Ports, or a scenario file that names them. Default: every USB port."
        ),
    ] = None,
    scenario: Annotated[str, typer.Option(help="Check its ports, against its [radio].")] = DEFAULT_SCENARIO,
    configure: Annotated[
        bool,
        typer.Option(
            "--configure", help="Save API mode and the baud rate in an XBee, with old settings off."
        ),
    ] = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Find each radio's family, baud rate and mode, set it up as a run would, and say what is wrong."""
    from channel_emulator.radio.checking import check_radios, check_reach
    from channel_emulator.virtual.listing import virtual_ports
    from runtime.scenario.radio_table import pairs_of

    scenario, ports = _scenario_and_ports(scenario, ports or [])
    loaded = load_scenario(scenario, overrides)
    pairs, listed, rehearsed = pairs_of(loaded.settings), _serial_ports(), virtual_ports()
    owners = {path: pair for pair in pairs for path in (pair.controller_port, pair.actuator_port) if path}
    paths = ports or list(owners)
    if rehearsed and not paths:
        say("Virtual radios are up, so only they are asked. Name a port to ask a real one.")
    # Other serial ports are often consoles, which must not be typed at unasked.
    paths = paths or rehearsed or [path for path, is_usb in listed.values() if is_usb]
    findings = check_radios({path: owners.get(path, pairs[0]) for path in paths}, say, configure=configure)
    problems = _scenario_problems(scenario, loaded)
    if len(pairs) > 1 and not ports and not any(found.problems for found in findings):
        problems += check_reach(pairs, say)
    ok = bool(findings) and not problems and not any(found.problems for found in findings)
    if as_json:
        radios = list(map(asdict, findings))
        print_json({"ok": ok, "ports": [*listed, *rehearsed], "radios": radios, "problems": problems})
    else:
        for line in [line for found in findings for line in _lines(found)]:
            print(printable(line))
        for problem in problems:
            print(printable(f"problem: {problem}"))
    if not findings:
        say(
            "No USB serial port was found. Plug a radio in, or name its port. `fadeloop radio virtual` needs none."
        )
    raise typer.Exit(0 if ok else 1)


def _scenario_and_ports(option: str, arguments: list[str]) -> tuple[str, list[str]]:
    from runtime.scenario.layers import BUILT_INS

    named = [
        each for each in arguments if each in BUILT_INS or each.endswith(".toml") or os.path.isfile(each)
    ]
    scenarios = named + [option] * (option != DEFAULT_SCENARIO)
    if len(scenarios) > 1:
        raise InputError(f"{' and '.join(scenarios)} are each a scenario. Check one at a time.")
    return (scenarios or [option])[0], [each for each in arguments if each not in named]


def _serial_ports() -> dict[str, tuple[str, bool]]:
    """Say the ports. For each device: the name that outlasts replugging if it has one, and whether it is USB."""
    from serial.tools.list_ports import comports

    from channel_emulator.radio.serial_line import stable_name

    listed = {}
    for port in comports():
        name = stable_name(port.device)
        say(f"port {name}: {port.description}")
        listed[port.device] = name, bool(port.vid)
    return listed


def _scenario_problems(name: str, scenario: "Scenario") -> list[str]:
    """What would stop a run even with two good radios."""
    from channel_emulator.bridge.budget import check_budget
    from channel_emulator.radio.serial_line import same_port
    from runtime.scenario.radio_table import crowded_channels, pairs_of

    pairs, problems = pairs_of(scenario.settings), []
    ends = [[port for pair in pairs if (port := getattr(pair, f"{side}_port"))] for side in Side]
    if any(itertools.starmap(same_port, itertools.product(*ends))):
        warn(
            f"{name}: radio.controller_port and radio.actuator_port are one port. That works only on two hosts."
        )
    for warning in crowded_channels(pairs):
        warn(f"{name}: {warning}")
    if scenario.settings.radio.family:
        try:
            check_budget(scenario)
        except SettingError as error:
            problems.append(f"{name}: {error}")
    return problems


def _lines(found: "PortDiagnosis") -> list[str]:
    kind, flow = f"{found.family}{' S1' * found.is_s1}", ", with flow control" * found.flow_control
    heading = f"{found.port}: {kind} at {found.baud} baud{flow}, {found.mode}"
    return [heading] * bool(found.family) + [f"problem: {problem}" for problem in found.problems]


app.command()(surveying.scan)
app.command()(surveying.survey)


@app.command()
def virtual(
    family: Annotated[Family, typer.Argument()] = Family.XBEE,
    scenario: ScenarioName = DEFAULT_SCENARIO,
    run: Annotated[bool, typer.Option("--run", help="Run the scenario through them, and end.")] = False,
    factory_fresh: Annotated[bool, typer.Option("--factory-fresh", help="XBees as out of the box.")] = False,
    folder: Annotated[
        Path | None, typer.Option("--dir", metavar="DIR", help="Where the ports appear.")
    ] = None,
    duration: Annotated[float, typer.Option(metavar="S", help="With --run: seconds of control.")] = 60.0,
    seed: Seed = None,
    out: RunFolder = None,
    dashboard: Dashboard = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Pairs of radios in software, with the scenario's channel between them, to rehearse a field test."""
    from channel_emulator.virtual.listing import announced
    from channel_emulator.virtual.medium import Medium, made_up_thresholds
    from channel_emulator.virtual.pair import VirtualPair
    from fadeloop.cli import running
    from runtime.scenario.plan import choose_seed
    from runtime.scenario.radio_table import pairs_of

    loaded = load_scenario(scenario, [*(overrides or ()), f"radio.family={family.value}"])
    seed, count = choose_seed(seed), len(pairs_of(loaded.settings))
    with contextlib.ExitStack() as stack:
        folder = (
            folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="radios-")))
        ).absolute()
        medium, pairs = Medium(loaded, family, seed), []
        for number in range(count):
            place = folder / f"pair_{number}" if count > 1 else folder
            try:
                place.mkdir(parents=True, exist_ok=True)
                pair = VirtualPair(_modules(family, loaded, factory_fresh), medium, place, number)
            except OSError as error:
                raise InputError(
                    f"{place}: the ports cannot be made ({error.strerror}). Choose another --dir."
                ) from None
            pairs.append(stack.enter_context(contextlib.closing(pair)))
        keys: dict[str, Any] = {"radio.family": family.value}
        for side in Side:
            paths = [str(getattr(pair, side).path) for pair in pairs]
            keys[f"radio.{side}_port"] = paths if len(pairs) > 1 else paths[0]
        sets = [
            f"{key}={json.dumps(value, ensure_ascii=False) if type(value) is list else value}"
            for key, value in keys.items()
        ]
        # These belong to today's chain, so they stand apart from the flags that still hold after a fit.
        until_fitted = []
        if loaded.thresholds is None:
            keys["channel.thresholds"] = made_up_thresholds(medium.states, family)
            until_fitted.append(f"channel.thresholds={keys['channel.thresholds']}")
        if run:
            running.run(
                scenario,
                duration,
                seed,
                out=out,
                dashboard=dashboard,
                overrides=[*(overrides or ()), *sets, *until_fitted],
                as_json=as_json,
            )
        requests = RunRequests()
        requests.catch_signals()
        stack.enter_context(
            announced([end.path for pair in pairs for end in (pair.controller, pair.actuator)])
        )
        if as_json:
            print_json({**{key.partition(".")[2]: value for key, value in keys.items()}, "set": sets})
        else:
            flags = " ".join(f"--set {shlex.quote(each)}" for each in sets)
            many = f"{count} pairs of" if count > 1 else "Two"
            print(f"{many} {family} radios are up until Ctrl-C. Give other commands:\n{flags}", flush=True)
            for each in until_fitted:
                say(f"To measure θ in a run before any fit, add --set {shlex.quote(each)}")
        while requests.ending is None:
            time.sleep(0.1)


def _modules(family: Family, scenario: "Scenario", factory_fresh: bool) -> tuple["Module", "Module"]:
    from channel_emulator.radio.families import baud_of
    from channel_emulator.radio.xbee import BAUD_RATES
    from channel_emulator.virtual.rcp import VirtualRcp
    from channel_emulator.virtual.xbee import VirtualXBee

    radio = scenario.settings.radio
    baud = baud_of(radio)
    if family is Family.SPINEL:
        first, second = (VirtualRcp(baud=baud, flow_control=radio.flow_control) for _ in range(2))
        return first, second
    if baud not in BAUD_RATES:
        raise InputError(f"radio.baud is {baud}; an XBee offers {', '.join(map(str, BAUD_RATES))}.")
    left, right = (
        VirtualXBee(number, factory_fresh=factory_fresh, baud=baud, hardware=_XBEE_S2C) for number in (1, 2)
    )
    return left, right
