"""`fadeloop node`: one node in this process, for separate hosts or separate terminals."""

import contextlib
import os
import sys
import threading
from dataclasses import replace
from typing import Any

from fadeloop.nodes import serve
from fadeloop.terminal import StatusDisplay
from runtime import topology
from runtime.errors import InputError
from runtime.messages import Role
from runtime.orders import Orders, read_lines
from runtime.plan import Plan
from runtime.recording import claim_folder, release_unused_folder
from runtime.sockets import ZmqPort, endpoint_of


def run_alone(role: Role, plan: Plan) -> dict[str, Any] | None:
    settings = plan.scenario.settings
    nodes = {each: {"endpoint": endpoint_of(settings.network, each)} for each in topology.roles(settings)}
    if role not in nodes:
        raise InputError(
            f"this scenario has no {role.label}. Its nodes: {', '.join(each.label for each in nodes)}."
        )
    orders = Orders()
    orders.catch_signals()
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(contextlib.closing(ZmqPort(role, nodes[role]["endpoint"])))
        print(f"The {role.label} listens on {port.endpoint} and waits for the other nodes.", file=sys.stderr)
        if role is Role.ACTUATOR:
            folder = claim_folder(plan.options.out)
            stack.callback(release_unused_folder, folder)
            plan = replace(plan, options=replace(plan.options, out=folder))
        display = stack.enter_context(contextlib.closing(StatusDisplay(plan.scenario)))
        source, feed = os.pipe()

        def watch() -> None:
            for line in read_lines(source):
                display.show(line)

        threading.Thread(target=watch, daemon=True).start()
        return serve(role, plan, port, orders, feed, nodes)
