"""`--side`: one host's share of a run."""

import contextlib
import socket

from channel_emulator.carrier.kinds import link_kind
from fadeloop.cli.common import Side, load_scenario
from fadeloop.cli.run_output import say_verdict
from fadeloop.cli.streams import print_json, say, warn
from fadeloop.launch.launcher import serve_controller_side
from runtime.errors import InputError
from runtime.host.requests import requests_from_signals
from runtime.recording.feed import FeedRecord, Notice
from runtime.scenario.build import changed
from runtime.scenario.endpoints import Address
from runtime.scenario.plan import Plan
from runtime.scenario.radio_table import pairs_of
from runtime.scenario.scenario import Scenario
from runtime.scenario.settings import is_round_trip
from runtime.transport.keys import radio_key


def scenario_for_side(name: str, overrides: list[str], side: Side | None) -> Scenario:
    """The scenario of a run. For one side, samples cross the link unless `[network]` gives them a cable."""
    scenario = load_scenario(name, overrides)
    settings = scenario.settings
    if side is None:
        is_elsewhere = settings.radio.carrier.is_network and len(link_kind(settings).sides_here()) < 2
        return _on_loopback(scenario) if is_elsewhere else scenario
    if not settings.radio.carrier.is_real:
        raise InputError(
            f'{name}: --side needs a real link. Set radio.family to "udp", "xbee" or "spinel". '
            "For an emulated link between two hosts, use `fadeloop node`."
        )
    radio_key(settings.network)  # so that a missing key is named before a rig is armed
    if is_round_trip(settings) or settings.network.controller:
        return scenario
    if "samples" in settings.radio.model_fields_set or settings.channel.round_trip is False:
        raise InputError(
            f"{name}: the samples have no way to the other host. Send them over the link with radio.samples = true, "
            "or give their cable's address in network.controller."
        )
    say("note: the samples cross the link too. Set radio.samples = true, so that `design` and `assess` know.")
    return changed(scenario, {"radio.samples": True})


def _on_loopback(scenario: Scenario) -> Scenario:
    """The scenario with free ports of this computer, in place of two hosts' addresses."""
    warn("with no --side, both sides run on this computer, and nothing crosses your network.")
    with contextlib.ExitStack() as stack:
        free = [
            stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in pairs_of(scenario.settings)
        ]
        for each in free:
            each.bind(("127.0.0.1", 0))
        ports = [str(Address(*each.getsockname())) for each in free]
    return changed(scenario, {"radio.actuator_port": None, "radio.controller_port": ports})


def run_controller_side(plan: Plan, as_json: bool) -> None:
    """Serve another host's actuator for one run."""

    def show(record: FeedRecord) -> None:
        if isinstance(record, Notice):
            warn(record.text)

    say_verdict(plan)
    say("The controller serves one run, until that ends or Ctrl-C. The actuator's side shows and records it.")
    requests = requests_from_signals()
    serve_controller_side(plan, requests, show)
    if as_json:
        print_json({"side": plan.options.side})
    else:
        print("Stopped." if requests.ending else "The run is over.")
