"""`fadeloop radio virtual`."""

import contextlib
import enum
import json
import shlex
import tempfile
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from channel_emulator.radio.families import baud_of
from channel_emulator.radio.xbee import BAUD_RATES
from channel_emulator.virtual.listing import announced
from channel_emulator.virtual.medium import Medium, made_up_thresholds
from channel_emulator.virtual.module import Module
from channel_emulator.virtual.network import VirtualNetwork
from channel_emulator.virtual.pair import VirtualPair
from channel_emulator.virtual.rcp import VirtualRcp
from channel_emulator.virtual.xbee import VirtualXBee
from fadeloop.cli.commands import run as run_command
from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Json,
    Overrides,
    RunFolder,
    ScenarioName,
    Seed,
    Side,
    load_scenario,
)
from fadeloop.cli.monitoring import Dashboard
from fadeloop.cli.streams import print_json, say
from runtime.errors import InputError
from runtime.host.requests import RunRequests
from runtime.scenario.plan import choose_seed
from runtime.scenario.radio_table import pairs_of
from runtime.scenario.scenario import Scenario

_XBEE_S2C = 0x2241  # its ATHV; unlike an S1, it keeps to the default baud rate


class Family(enum.StrEnum):
    """The values of radio.family."""

    XBEE = "xbee"
    SPINEL = "spinel"
    UDP = "udp"


def command(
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
    loaded = load_scenario(scenario, [*(overrides or ()), f"radio.family={family.value}"])
    seed, count = choose_seed(seed), len(pairs_of(loaded.settings))
    with contextlib.ExitStack() as stack:
        if is_network := loaded.settings.radio.carrier.is_network:
            if folder or factory_fresh:
                raise InputError("--dir and --factory-fresh are for virtual radios. Leave them out.")
            ports, levels = _network(loaded, seed, stack), None
        else:
            ports, levels = _radios(family, loaded, seed, folder, factory_fresh, stack)
        keys: dict[str, Any] = {"radio.family": family.value}
        keys |= {f"radio.{side}_port": each if count > 1 else each[0] for side, each in ports.items()}
        sets = [
            f"{key}={json.dumps(value, ensure_ascii=False) if type(value) is list else value}"
            for key, value in keys.items()
        ]
        # These belong to the current chain, so they stand apart from the flags that still hold after a fit.
        until_fitted = []
        if is_network and loaded.settings.emulator.model_dump(exclude_defaults=True):
            sets.append("emulator=none")  # the virtual network acts on it in the emulator's place
        if not is_network and loaded.thresholds is None:
            keys["channel.thresholds"] = levels
            until_fitted.append(f"channel.thresholds={keys['channel.thresholds']}")
        if run:
            run_command.command(
                scenario,
                duration=duration,
                seed=seed,
                out=out,
                dashboard=dashboard,
                overrides=[*(overrides or ()), *sets, *until_fitted],
                as_json=as_json,
            )
        requests = RunRequests()
        requests.catch_signals()
        if not is_network:
            stack.enter_context(
                announced([Path(each) for pair in zip(*ports.values(), strict=True) for each in pair])
            )
        if as_json:
            print_json({**{key.partition(".")[2]: value for key, value in keys.items()}, "set": sets})
        else:
            flags = " ".join(f"--set {shlex.quote(each)}" for each in sets)
            many = f"{count} pairs of" if count > 1 else "Two"
            what = "A virtual network is" if is_network else f"{many} {family} radios are"
            print(f"{what} up until Ctrl-C. Give other commands:\n{flags}", flush=True)
            for each in until_fitted:
                say(f"To measure θ in a run before any fit, add --set {shlex.quote(each)}")
        while requests.ending is None:
            time.sleep(0.1)


def _network(scenario: Scenario, seed: int, stack: contextlib.ExitStack) -> dict[Side, list[str]]:
    """Bring a virtual network up, and give each side's ports."""
    network = stack.enter_context(contextlib.closing(VirtualNetwork(scenario, seed)))
    for note in network.notes:
        say(f"note: {note}")
    return {side: network.ports(side) for side in Side}


def _radios(
    family: Family,
    scenario: Scenario,
    seed: int,
    folder: Path | None,
    factory_fresh: bool,
    stack: contextlib.ExitStack,
) -> tuple[dict[Side, list[str]], list[float]]:
    """Bring virtual radios up. Gives each side's ports, and thresholds for a scenario that has none."""
    folder = (folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="radios-")))).absolute()
    medium, pairs, count = Medium(scenario, seed, family), [], len(pairs_of(scenario.settings))
    for number in range(count):
        place = folder / f"pair_{number}" if count > 1 else folder
        try:
            place.mkdir(parents=True, exist_ok=True)
            pair = VirtualPair(_modules(family, scenario, factory_fresh), medium, place, number)
        except OSError as error:
            raise InputError(
                f"{place}: the ports cannot be made ({error.strerror}). Choose another --dir."
            ) from None
        pairs.append(stack.enter_context(contextlib.closing(pair)))
    ports = {side: [str(getattr(pair, side).path) for pair in pairs] for side in Side}
    return ports, made_up_thresholds(medium.states, family)


def _modules(family: Family, scenario: Scenario, factory_fresh: bool) -> tuple[Module, Module]:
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
