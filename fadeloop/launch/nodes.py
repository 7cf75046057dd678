"""Becoming a node. Run as a module with a role, it is the launcher's child, and takes its plan by pipe."""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Mapping
from typing import cast

from fadeloop.launch.children import Finished, Listening
from fadeloop.launch.parent import Parent
from runtime.errors import InputError, SettingError
from runtime.host import posix
from runtime.host.call_watchdog import WatchdogCallbacks
from runtime.host.pipes import RecordPipe
from runtime.host.realtime import Priority, tune
from runtime.host.requests import RunRequests
from runtime.recording.feed import Notice, Outcome
from runtime.scenario.plan import Plan
from runtime.transport import topology
from runtime.transport.follower import follow
from runtime.transport.messages import Role
from runtime.transport.sockets import FREE_PORT, ZmqPort, endpoint_of
from runtime.transport.topology import NodeAddress


class Node:
    """This process as one node: tuned, loaded and listening. Each role imports only its own package.

    With `law_first`, a law is built now, from this node's own seed. `keep_alive` is called each second while
    users' code is slow to start.
    """

    def __init__(
        self,
        role: Role,
        plan: Plan,
        requests: RunRequests,
        feed: RecordPipe,
        endpoint: str,
        *,
        law_first: bool,
        keep_alive: Callable[[], None] = lambda: None,
    ) -> None:
        self._role, self._plan, self._requests, self._feed = role, plan, requests, feed
        settings, callbacks = (
            plan.scenario.settings,
            WatchdogCallbacks(requests.is_ending, self._warn, keep_alive),
        )
        tune(settings.realtime, self._warn)
        self._priority = Priority(
            settings.realtime, keeps_time=role is Role.ACTUATOR, lockstep=plan.options.lockstep
        )
        if role is Role.ACTUATOR:
            from actuator_node.node import ActuatorNode

            self._actuator = ActuatorNode(plan, requests, callbacks)
        elif role is Role.CONTROLLER:
            from controller_node.node import Controller

            self._controller = Controller(plan, callbacks)
            if law_first:
                self._controller.build_law(plan.options.seed)
        self._priority.take(self._warn)
        try:
            self.port = ZmqPort(settings, role, endpoint, self._warn)
        except BaseException:
            self._priority.give_back()
            raise

    def serve(
        self, nodes: Mapping[Role, NodeAddress], on_abandoned: Callable[[Outcome], None]
    ) -> Outcome | None:
        """Be this node until the run ends. The actuator returns the outcome; see `ActuatorNode.serve`."""
        role, plan, port, requests = self._role, self._plan, self.port, self._requests
        port.connect({peer: nodes[peer].endpoint for peer in topology.peers(plan.scenario.settings, role)})
        if role is Role.ACTUATOR:
            return self._actuator.serve(port, self._feed, nodes, on_abandoned)
        if role is Role.CONTROLLER:
            follow(self._controller, port, requests, plan.scenario.period)
        elif role is Role.EMULATOR:
            from channel_emulator.emulator import Emulator

            emulator = Emulator(plan)
            for note in emulator.notes:
                self._warn(note)
            follow(emulator, port, requests, plan.scenario.period)
        else:
            from channel_emulator.bridge.node import serve_bridge

            serve_bridge(role, plan, port, requests, self._warn)
        return None

    def input_may_be_on(self) -> bool:
        """Whether this is the actuator, and its final zero could not be written."""
        return self._role is Role.ACTUATOR and self._actuator.input_may_be_on

    def close(self) -> None:
        """Let go of the sockets and the priority."""
        self.port.close()
        self._priority.give_back()

    def _warn(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self._feed.send(Notice(text))


def _serve_launcher(role: Role, parent: Parent) -> int:
    while True:
        plan = cast(Plan, parent.next_record())
        _serve_run(role, plan, parent)
        if parent.requests.ending or not plan.options.nodes_stay:
            # Only the actuator may end a run; a follower that was told to leave says so by its exit code.
            return 1 if parent.requests.ending and role is not Role.ACTUATOR else 0
        parent.feed.send(Finished())
        gc.collect()  # the run's plan can be large, and realtime.collect_garbage may be off


def _serve_run(role: Role, plan: Plan, parent: Parent) -> None:
    settings = plan.scenario.settings
    if plan.options.shared_core is not None and not settings.realtime.cpus:
        posix.pin_to([plan.options.shared_core])
    endpoint = endpoint_of(settings.network, role, FREE_PORT)

    def on_abandoned(outcome: Outcome) -> None:
        if node.input_may_be_on():
            parent.report_input_on(outcome.fault)

    try:
        node = Node(role, plan, parent.requests, parent.feed, endpoint, law_first=True)
        with contextlib.closing(node):
            parent.feed.send(Listening(node.port.endpoint))
            if outcome := node.serve(cast(dict[Role, NodeAddress], parent.next_record()), on_abandoned):
                on_abandoned(outcome)
    except SettingError as error:
        raise InputError(f"{plan.scenario.name}: {error}") from None


if __name__ == "__main__":
    Parent().serve(functools.partial(_serve_launcher, Role[sys.argv[1].upper()]))
