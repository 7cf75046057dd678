"""`fadeloop node`: one node in this process, for separate hosts or separate terminals."""

import contextlib
import os
import sys
import threading
import time
from dataclasses import replace
from typing import Any

from fadeloop.monitor.options import MonitorOptions
from fadeloop.nodes import serve
from fadeloop.watching import watching
from runtime import posix, topology
from runtime.errors import InputError
from runtime.messages import Role
from runtime.orders import Orders, read_lines
from runtime.plan import Plan
from runtime.realtime import tune
from runtime.recording import claim_folder, release_unused_folder
from runtime.sockets import ZmqPort, endpoint_of

_VOUCH_EVERY = 0.25


def run_alone(role: Role, plan: Plan, monitor: MonitorOptions) -> dict[str, Any] | None:
    settings = plan.scenario.settings
    nodes = {each: {"endpoint": endpoint_of(settings.network, each)} for each in topology.roles(settings)}
    if role not in nodes:
        raise InputError(
            f"this scenario has no {role.label}. Its nodes: {', '.join(each.label for each in nodes)}."
        )
    if monitor and role is not Role.ACTUATOR:
        raise InputError("--dashboard and --mqtt belong on the actuator, which sees the whole run.")
    orders = Orders()
    orders.catch_signals()
    with contextlib.ExitStack() as stack:
        show = stack.enter_context(watching(plan, monitor, orders))

        def warn(text: str) -> None:
            show({"warning": text})

        tune(settings.realtime, role, warn)
        port = ZmqPort(settings, role, nodes[role]["endpoint"], warn)
        stack.callback(port.close)
        if role is Role.ACTUATOR:
            folder = claim_folder(plan.options.out)
            stack.callback(release_unused_folder, folder)
            plan = replace(plan, options=replace(plan.options, out=folder))
        print(f"The {role.label} listens on {port.endpoint} and waits for the other nodes.", file=sys.stderr)
        source, feed = os.pipe()

        def watch() -> None:
            for line in read_lines(source):
                show(line)

        reader = threading.Thread(target=watch, daemon=True)
        reader.start()
        stack.callback(reader.join, 2.0)
        stack.callback(os.close, feed)
        if posix.notify_service_manager("READY=1"):
            threading.Thread(target=_vouch, args=(port,), daemon=True).start()
        stack.callback(posix.notify_service_manager, "STOPPING=1")
        return serve(role, plan, port, orders, feed, nodes)


def _vouch(port: ZmqPort) -> None:
    """Feed systemd's watchdog for as long as the node's loop keeps looking at its inbox."""
    seen = -1
    while True:
        if seen != port.polls:
            seen = port.polls
            posix.notify_service_manager("WATCHDOG=1")
        time.sleep(_VOUCH_EVERY)
