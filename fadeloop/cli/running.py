"""`run`, `node` and `init`."""

import contextlib
import enum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Compare,
    Duration,
    Json,
    Overrides,
    RunFolder,
    ScenarioName,
    Seed,
    Side,
    Yes,
    load_compared,
    load_scenario,
    print_json,
    say,
    warn,
)
from fadeloop.cli.monitoring import (
    Dashboard,
    DashboardAddress,
    Mqtt,
    MqttAuthority,
    MqttStop,
    monitor_options,
)
from fadeloop.cli.printing import paragraph
from fadeloop.reports.words.run import summary_text
from runtime.errors import InputError, SettingError, suggestion
from runtime.host.requests import requests_from_signals

if TYPE_CHECKING:
    from runtime.recording.feed import Outcome
    from runtime.scenario.plan import Plan
    from runtime.scenario.scenario import Scenario

_MOST_SEEDS = 10_000
Fast = Annotated[bool, typer.Option("--fast", help="Lockstep on virtual time: fast and repeatable.")]


class NodeName(enum.StrEnum):
    """What `node` can be."""

    CONTROLLER = "controller"
    ACTUATOR = "actuator"
    EMULATOR = "emulator"
    BRIDGE = "bridge"


def run(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    duration: Duration = 60.0,
    seed: Seed = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=_MOST_SEEDS, help="Run on N seeds, counting up from --seed."),
    ] = None,
    compare: Compare = None,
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
    """Design the gains, start the nodes, show the status and record the run."""
    from fadeloop.launch.arming import armed
    from fadeloop.launch.launcher import run_loop
    from fadeloop.launch.planning import make_plan
    from fadeloop.monitor.watching import watching
    from runtime.scenario.plan import RunOptions, choose_duration, choose_seed

    loaded = load_scenario(scenario, overrides)
    monitor = monitor_options(loaded.name, dashboard, dashboard_address, mqtt, mqtt_ca, mqtt_stop)
    options = RunOptions(choose_seed(seed), choose_duration(duration), fast, out, every_tick=bool(monitor))
    if seeds or compare:
        from fadeloop.cli.comparing import run_series

        if monitor:
            raise InputError(
                "--dashboard and --mqtt show one run. Leave them out with --seeds and --compare."
            )
        scenarios = {loaded.name: loaded} | {
            each: load_compared(scenario, overrides, each) for each in compare or ()
        }
        if len(scenarios) <= len(compare or ()):
            raise InputError("the same --compare is given twice. Leave one out.")
        every_seed = [choose_seed(options.seed + step) for step in range(seeds or 1)]
        raise typer.Exit(run_series(scenarios, every_seed, options, yes, as_json))
    plan = make_plan(loaded, options)
    _say_verdict(plan)
    plan = armed(plan, yes, warn)
    requests = requests_from_signals(real=plan.real)
    with watching(plan, monitor, requests) as watch:
        outcome = run_loop(plan, requests, watch)
    _print_outcome(outcome, plan, as_json)
    raise typer.Exit(1 if outcome.fault else 0)


def node(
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
    """Run one node. Start them in any order; the actuator's --duration, --seed, --fast and --out rule."""
    from fadeloop.launch.arming import armed
    from fadeloop.launch.planning import make_plan_apart
    from fadeloop.launch.standalone import run_alone
    from fadeloop.monitor.watching import watching
    from runtime.scenario.build import stated_name
    from runtime.scenario.plan import RunOptions, choose_duration, choose_seed
    from runtime.transport.messages import Role

    loaded = load_scenario(scenario, overrides)
    monitor = monitor_options(loaded.name, dashboard, dashboard_address, mqtt, mqtt_ca, mqtt_stop)
    rig_name = stated_name(scenario, overrides or ())  # the file's own name may differ from host to host
    options = RunOptions(
        choose_seed(seed), choose_duration(duration), fast, out, rig_name=rig_name, every_tick=bool(monitor)
    )
    plan = make_plan_apart(loaded, options)
    _say_verdict(plan)
    if role is NodeName.ACTUATOR:
        plan = armed(plan, yes, warn)
    elif monitor:
        raise InputError("--dashboard and --mqtt belong on the actuator, which sees the whole run.")
    requests = requests_from_signals(real=plan.real)
    with contextlib.ExitStack() as onlookers:
        watch = onlookers.enter_context(watching(plan, monitor, requests))

        def conclude(outcome: "Outcome") -> None:
            onlookers.close()
            _print_outcome(outcome, plan, as_json)

        try:
            outcome = run_alone(Role[_role_name(role, side, loaded)], plan, requests, watch, conclude)
        except SettingError as error:
            raise InputError(f"{scenario}: {error}") from None
    if outcome is not None:
        conclude(outcome)
        raise typer.Exit(1 if outcome.fault else 0)
    if as_json:
        print_json({"node": role.value})


def init(
    built_in: Annotated[str, typer.Argument(metavar="[BUILT-IN]")] = DEFAULT_SCENARIO,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Print a commented scenario to start from: fadeloop init > lab.toml"""
    import tomlkit

    from runtime.scenario.layers import BUILT_INS, UNSET, parse_override

    if built_in not in BUILT_INS:
        raise InputError(f"{built_in} is not a built-in scenario. {suggestion(built_in, BUILT_INS)}")
    load_scenario(built_in, overrides)
    document = tomlkit.parse(BUILT_INS[built_in].read_text(encoding="utf-8"))
    for key, value in map(parse_override, overrides or ()):
        *path, name = key.split(".")
        table: Any = document
        for part in path:
            table = table.setdefault(part, tomlkit.table())
        if value == UNSET:
            table.pop(name, None)
        else:
            table[name] = value
    if as_json:
        print_json(document.unwrap())
    else:
        print(tomlkit.dumps(document), end="")


def _role_name(role: NodeName, side: Side | None, scenario: "Scenario") -> str:
    if role is not NodeName.BRIDGE:
        return role.name
    sides = [side] if side else [each for each in Side if getattr(scenario.settings.radio, f"{each}_port")]
    if len(sides) != 1:
        raise InputError("say which end this bridge is at: --side controller or --side actuator.")
    return f"{sides[0].name}_BRIDGE"


def _say_verdict(plan: "Plan") -> None:
    say(paragraph(" ".join(plan.verdict["verdict"]), "warning: " if plan.verdict["stable"] is False else ""))


def _print_outcome(outcome: "Outcome", plan: "Plan", as_json: bool) -> None:
    if as_json:
        print_json(outcome.as_dict())
        if outcome.fault:
            say(f"fault: {outcome.fault}")
    else:
        print(summary_text(outcome, plan.scenario, real=plan.real), flush=True)
