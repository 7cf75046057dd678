"""`fadeloop node`: one node in this process, for separate hosts or separate terminals."""

import contextlib
import os
import sys
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import cast

from fadeloop.launch.nodes import Node
from fadeloop.launch.service_manager import ServiceManager
from runtime.errors import InputError
from runtime.host.call_watchdog import StuckCall
from runtime.host.pipes import RecordPipe, read_records
from runtime.host.requests import RunRequests
from runtime.recording.feed import FeedRecord, Notice, Outcome
from runtime.recording.folder import claim_folder, release_unused_folder
from runtime.scenario.plan import Plan
from runtime.transport import topology
from runtime.transport.messages import Role
from runtime.transport.sockets import endpoint_of
from runtime.transport.topology import NodeAddress

_FEED_TIMEOUT = 2.0


def run_alone(
    role: Role,
    plan: Plan,
    requests: RunRequests,
    watch: Callable[[FeedRecord], None],
    on_abandoned: Callable[[Outcome], None],
) -> Outcome | None:
    """Serve one run. The actuator returns its outcome, or gives it to `on_abandoned` if its driver never returns."""
    settings = plan.scenario.settings
    nodes = {each: NodeAddress(endpoint_of(settings.network, each)) for each in topology.roles(settings)}
    if role not in nodes:
        raise InputError(
            f"this scenario has no {role.label}. Its nodes: {', '.join(each.label for each in nodes)}."
        )
    with contextlib.ExitStack() as stack:
        source, feed = os.pipe()

        def pass_on() -> None:
            for record in read_records(source):
                watch(cast(FeedRecord, record))

        reader = threading.Thread(target=pass_on, daemon=True)
        reader.start()
        stack.callback(reader.join, _FEED_TIMEOUT)
        stack.callback(os.close, feed)
        if role is Role.ACTUATOR:
            folder = claim_folder(plan.options.out)
            stack.callback(release_unused_folder, folder)
            plan = replace(plan, options=replace(plan.options, out=folder))
        manager = ServiceManager()
        try:
            # Only the actuator knows the seed, but systemd must not hear that we are ready with a law that is not.
            node = Node(
                role, plan, requests, RecordPipe(feed), nodes[role].endpoint,
                law_first=manager.is_there, keep_alive=manager.keep_alive,
            )  # fmt: skip
            stack.callback(node.close)
            print(
                f"The {role.label} listens on {node.port.endpoint} and waits for the other nodes.",
                file=sys.stderr,
            )
            manager.follow(node.port)
            stack.callback(manager.stopping)
            return node.serve(nodes, on_abandoned)
        except StuckCall as stuck:
            if not stuck.on_request:
                raise
            watch(Notice(f"{stuck}."))
            return None
