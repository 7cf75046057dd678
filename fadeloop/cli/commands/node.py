"""`fadeloop node`."""

import contextlib
import enum
from typing import Annotated

import typer

from channel_emulator.carrier.kinds import link_kind
from fadeloop.api.planning import make_plan_in_subprocess
from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Duration,
    Fast,
    Json,
    Overrides,
    RunFolder,
    ScenarioName,
    Seed,
    Side,
    Yes,
    load_scenario,
)
from fadeloop.cli.monitoring import (
    ONLY_THE_ACTUATOR,
    Dashboard,
    DashboardAddress,
    Mqtt,
    MqttAuthority,
    MqttStop,
    monitor_options,
)
from fadeloop.cli.run_output import print_outcome, say_verdict
from fadeloop.cli.streams import print_json, warn
from fadeloop.launch.arming import armed
from fadeloop.launch.standalone import run_alone
from fadeloop.monitor.watching import watching
from runtime.errors import InputError, SettingError
from runtime.host.requests import requests_from_signals
from runtime.recording.feed import Outcome
from runtime.scenario.build import stated_name
from runtime.scenario.plan import RunOptions, choose_duration, choose_seed
from runtime.scenario.scenario import Scenario
from runtime.transport.messages import Role


class NodeName(enum.StrEnum):
    """What `node` can be."""

    CONTROLLER = "controller"
    ACTUATOR = "actuator"
    EMULATOR = "emulator"
    BRIDGE = "bridge"


def command(
    role: Annotated[NodeName, typer.Argument(help="Which node to be.")],
    scenario: ScenarioName = DEFAULT_SCENARIO,
    side: Annotated[Side | None, typer.Option(help="Which end a bridge is at.")] = None,
    duration: Duration = 60.0,
    seed: Seed = None,
    fast: Fast = False,
    out: RunFolder = None,
    yes: Yes = False,
    dashboard: Dashboard = False,
    dashboard_address: DashboardAddress = None,
    mqtt: Mqtt = None,
    mqtt_ca: MqttAuthority = None,
    mqtt_stop: MqttStop = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    loaded = load_scenario(scenario, overrides)
    monitor = monitor_options(loaded.name, dashboard, dashboard_address, mqtt, mqtt_ca, mqtt_stop)
    rig_name = stated_name(scenario, overrides or ())  # the file's own name may differ from host to host
    options = RunOptions(
        choose_seed(seed), choose_duration(duration), fast, out, rig_name=rig_name, every_tick=bool(monitor)
    )
    plan = make_plan_in_subprocess(loaded, options)
    say_verdict(plan)
    if role is NodeName.ACTUATOR:
        plan = armed(plan, yes, warn)
    elif monitor:
        raise InputError(ONLY_THE_ACTUATOR)
    requests = requests_from_signals(real=plan.real)
    with contextlib.ExitStack() as onlookers:
        watch = onlookers.enter_context(watching(plan, monitor, requests))

        def conclude(outcome: Outcome) -> None:
            onlookers.close()
            print_outcome(outcome, plan, as_json)

        try:
            outcome = run_alone(Role[_role_name(role, side, loaded)], plan, requests, watch, conclude)
        except SettingError as error:
            raise InputError(f"{scenario}: {error}") from None
    if outcome is not None:
        conclude(outcome)
        raise typer.Exit(1 if outcome.fault else 0)
    if as_json:
        print_json({"node": role.value})


def _role_name(role: NodeName, side: Side | None, scenario: Scenario) -> str:
    if role is not NodeName.BRIDGE:
        return role.name
    sides = [side] if side else link_kind(scenario.settings).sides_here()
    if len(sides) != 1:
        raise InputError("say which end this bridge is at: --side controller or --side actuator.")
    return f"{sides[0].upper()}_BRIDGE"
