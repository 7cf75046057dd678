"""What the actuator's loop talks to, apart from the plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from actuator_node.handshake import Handshake
from runtime.host.clock import Clock
from runtime.host.requests import RunRequests
from runtime.recording.causes import FallEnding
from runtime.recording.events import Remark
from runtime.recording.mode import Mode
from runtime.recording.rows import Row
from runtime.transport.sockets import Port


class Snapshot(NamedTuple):
    """The loop's present state, for the status. `falls` is None for a plant that is not stopped at its limits."""

    time: float
    mode: Mode
    x: Sequence[float]
    u: Sequence[float]
    falls: int | None
    tick_zero: float = 0.0  # the time from which ticks.csv counts


class Journal(Protocol):
    """Where the loop records rows, events and warnings. In real time, no call may block."""

    fault: str | None

    def add(self, row: Row) -> None:
        """Record a row."""

    def note(self, remark: Remark | FallEnding) -> None:
        """Record something that no row shows."""

    def warn(self, *warnings: str) -> None:
        """Tell the user."""

    def pulse(self, snapshot: Snapshot) -> None:
        """Do periodic work, such as sending the status. The loop calls it when it has a moment to spare."""


@dataclass(frozen=True)
class LoopIO:
    """The loop's connections to everything but the plant. Tests put fakes here."""

    port: Port
    clock: Clock
    handshake: Handshake
    requests: RunRequests
    journal: Journal
