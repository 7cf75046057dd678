"""What programs see of radios, single nodes and the dashboard, described in plain data."""

import json
import re
import urllib.error
import urllib.request

from channel_emulator.bridge.core import ActuatorBridge, ControllerBridge
from channel_emulator.radio.protocol import Received
from fadeloop.api.planning import make_plan
from runtime.scenario.build import load
from runtime.scenario.plan import RunOptions
from runtime.transport.handshake import terms_of
from runtime.transport.messages import Ack, Command, Hello, Role, Sample, Stop, decode, encode
from tests.release.surface import PAPER, SRV02, answer, key_paths
from tests.support.processes import free_network, line_with, sets

RUN, KEY = 77, bytes(range(32))
PATIENT = sets("safety.max_silent_ticks=100000", "safety.watchdog=600")
UP = [Sample(RUN, 5, -1, (0.5, -0.25, 2.0, 8.0)), Ack(RUN, 5, True, 3), Stop(RUN)]
DOWN = Command(RUN, 5, 2, (-1.5,))


def radio_keys(cli):
    """Of each `radio` command's JSON."""
    flags = [PAPER, *sets("channel.delivery=[1, 1, 1, 1]", "rate_hz=4", "lead=0.2")]
    virtual = cli.start("radio", "virtual", "xbee", *flags, "--dir", cli.folder, "--json")
    found = {"radio virtual": json.loads(virtual.stdout.readline())}
    flags += sets(*found["radio virtual"]["set"])
    found["radio check"] = answer(cli, "radio", "check", *flags)
    found["radio scan"] = answer(cli, "radio", "scan", *flags, "--duration", 1)
    found["radio survey"] = answer(cli, "radio", "survey", *flags, "--duration", 3)
    virtual.terminate()
    return {name: sorted(key_paths(output)) for name, output in found.items()}


def node_keys(cli):
    flags = [PAPER, *free_network(), "--fast", "--seed", 1, "--duration", 1, "--out", "alone", "--json"]
    nodes = {role: cli.start("node", role, *flags) for role in ("controller", "emulator", "actuator")}
    return {
        f"node {role}": sorted(key_paths(json.loads(cli.finish(node)[1]))) for role, node in nodes.items()
    }


def reproduce_keys(cli):
    return {"reproduce": sorted(key_paths(answer(cli, "reproduce")))}


def dashboard(cli):
    """The status of each route, and the keys of the events."""
    steady = sets("plant.start=upright", "channel.loss=0", "safety.swing_up_again=true")
    process = cli.start("run", SRV02, "--dashboard", "--duration", "inf", *steady, *PATIENT)
    address, token = re.search(r"(http\S+)/#(\S+)", line_with("Dashboard", process.stderr)).groups()

    def status(method, path, **headers):
        try:
            request = urllib.request.Request(address + path, headers=headers, method=method)
            with urllib.request.urlopen(request, timeout=120) as response:
                return f"{response.status} {response.headers.get_content_type()}"
        except urllib.error.HTTPError as refusal:
            return str(refusal.code)

    signed, keys = {"X-Token": token}, set()
    found = {f"GET {path}": status("GET", path) for path in ("/", "/app.js", "/events", "/nothing")}
    with urllib.request.urlopen(f"{address}/events", timeout=120) as stream:
        events = (json.loads(line[6:]) for line in stream if line.startswith(b"data: "))
        for event in events:
            keys |= key_paths(event)
            if any(tick.get("delta") for tick in event["ticks"]) and "status" in event:
                break
        found["POST /actions/stop, unsigned"] = status("POST", "/actions/stop")
        for action in ("push?amount=0.001", "burst?amount=1", "push?amount=9", "dance", "stop"):
            found[f"POST /actions/{action}"] = status("POST", f"/actions/{action}", **signed)
        keys = keys.union(*map(key_paths, events))
    cli.finish(process)
    # What only a busy machine would bring is no part of the promise.
    return found | {"keys": sorted(key for key in keys if not re.search(r"warning|explained_falls\[", key))}


class Bridges:
    """The two bridges of a run with samples by radio. `sent` has each one's frames."""

    def __init__(self):
        keys = [
            "radio.family=xbee",
            "radio.samples=true",
            "radio.baud=230400",
            "channel.thresholds=[-90, -85, -80]",
        ]
        plan = make_plan(
            load(PAPER, [*keys, "lead=0.04", "control.gains=[1, 2, 3, 4]"]), RunOptions(run_id=RUN)
        )
        self.hello = decode(encode(Hello(RUN, Role.ACTUATOR, False, False, 1, 7, terms_of(plan))))
        self.sent = {"actuator": [], "controller": []}
        self.actuator = ActuatorBridge(plan, KEY, self.sent["actuator"].append, print)
        self.controller = ControllerBridge(plan, KEY, self.sent["controller"].append, print)

    def heard(self, side, payload):
        return [message for _, message in getattr(self, side).hear(Received(payload, -70), 1.0)]

    def ping(self):
        self.actuator.handle(None, 1.0)
        while self.actuator.wake_at is not None:
            self.heard("controller", self.sent["actuator"][-1])
            self.heard("actuator", self.sent["controller"][-1])


def air_frames():
    """One frame of each kind, as the two bridges send them to each other."""
    both, frames = Bridges(), {}
    both.ping()
    both.actuator.handle(both.hello, 1.0)
    frames["the actuator's hello"] = both.sent["actuator"][-1]
    both.heard("controller", frames["the actuator's hello"])
    both.controller.handle(both.hello._replace(role=Role.CONTROLLER), 1.0)
    frames["the controller's hello"] = both.sent["controller"][-1]
    for message in UP:
        both.actuator.handle(message, 1.0)
        frames[type(message).__name__] = both.sent["actuator"][-1]
    both.controller.handle(DOWN, 1.0)
    return {name: frame.hex() for name, frame in (frames | {"Command": both.sent["controller"][-1]}).items()}
