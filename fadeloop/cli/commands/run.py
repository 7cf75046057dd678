"""`fadeloop run`."""

from dataclasses import replace
from typing import Annotated

import typer

from fadeloop.api.planning import make_plan
from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Compare,
    Duration,
    Fast,
    Json,
    Overrides,
    RunFolder,
    ScenarioName,
    Seed,
    Side,
    Yes,
    load_compared,
)
from fadeloop.cli.comparing import run_series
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
from fadeloop.cli.sides import run_controller_side, scenario_for_side
from fadeloop.cli.streams import warn
from fadeloop.launch.arming import armed
from fadeloop.launch.launcher import run_loop
from fadeloop.monitor.watching import watching
from runtime.errors import InputError
from runtime.host.requests import requests_from_signals
from runtime.scenario.build import stated_name
from runtime.scenario.plan import RunOptions, choose_duration, choose_seed

_MOST_SEEDS = 10_000


def command(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    side: Annotated[
        Side | None,
        typer.Option(
            help="On two hosts: run only this side. The actuator's --duration, --seed and --out rule."
        ),
    ] = None,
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
    loaded = scenario_for_side(scenario, overrides or [], side)
    monitor = monitor_options(loaded.name, dashboard, dashboard_address, mqtt, mqtt_ca, mqtt_stop)
    options = RunOptions(choose_seed(seed), choose_duration(duration), fast, out, every_tick=bool(monitor))
    if side:
        if seeds or compare:
            raise InputError("--side serves one run. Leave out --seeds and --compare.")
        # The file's own name may differ from host to host.
        options = replace(options, side=side.value, rig_name=stated_name(scenario, overrides or ()))
    if side is Side.CONTROLLER:
        if monitor:
            raise InputError(ONLY_THE_ACTUATOR)
        run_controller_side(make_plan(loaded, options), as_json)
        return
    if seeds or compare:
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
    say_verdict(plan)
    plan = armed(plan, yes, warn)
    requests = requests_from_signals(real=plan.real)
    with watching(plan, monitor, requests) as watch:
        outcome = run_loop(plan, requests, watch)
    print_outcome(outcome, plan, as_json)
    raise typer.Exit(1 if outcome.fault else 0)
