"""The seam between the bridges and a real link: a `CarrierKind` describes a path, and opens it as a `Carrier`."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from channel_emulator.air import Received
from runtime.scenario.settings import RadioSettings
from runtime.transport.messages import Role

SIDES = {"controller": Role.CONTROLLER_BRIDGE, "actuator": Role.ACTUATOR_BRIDGE}
OTHER_SIDE = {"controller": "actuator", "actuator": "controller"}


class CarrierOptions(NamedTuple):
    """What a carrier is opened with, besides its settings."""

    may_be_away: bool = False  # if so, one that is missing at the start joins when it comes
    ticks_in_flight: int = 1  # the frames of so many ticks can be of use at once
    key: bytes = b""  # for a carrier that must judge frames itself, before the bridge does
    key_folder: Path | None = None  # where it may keep what it needs for that
    path: int = 0  # which one it is
    paths: int = 1  # of how many


class Carrier(Protocol):
    """One end of an open path. It mends itself after a fault, and its frames are lost meanwhile."""

    may_block: bool  # whether `send` can be held up, so that one of several needs a thread of its own
    busy: int  # frames that were never sent, as the channel was busy
    on_failed: Callable[[bytes], None]  # is given each frame whose loss says nothing of the link

    @property
    def is_away(self) -> bool:
        """Whether its device is missing."""

    def listen(self, on_received: Callable[[Received], None]) -> None:
        """Start reading, which sending needs too. `on_received` is called on the carrier's own thread."""

    def send(self, payload: bytes) -> None:
        """Send a frame once, without waiting for the link."""

    def close(self) -> None:
        """Send what still waits, and let go of the device."""


class CheckRequest(NamedTuple):
    """What `radio check` was asked."""

    say: Callable[[str], None]
    sides: Sequence[str]  # those that are here
    ports: Sequence[str]  # serial ones, in place of the scenario's
    configure: bool
    period: float  # the loop's, in seconds
    deadline: float  # for a round trip, in seconds
    options: CarrierOptions
    stop: threading.Event  # set when the check must end early


class PathReport(Protocol):
    """What the check found on one path. It is a dataclass, whose fields go into the JSON."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def problems(self) -> Sequence[str]:
        """What would stop a run."""

    @property
    def heading(self) -> str | None:
        """A line on what answers; None if nothing does."""

    @property
    def round_trip(self) -> float | None:
        """In seconds, if it was measured."""


class CarrierKind(Protocol):
    """What is known of a path from its settings alone."""

    max_payload: int  # bytes
    speed: str  # what `transit` goes by, such as "115200 baud"
    cures: Sequence[str]  # settings that would make it faster
    if_silent: str  # what to check if the other side does not answer

    def transit(self, size: int) -> float:
        """The seconds that a frame of so many bytes is expected to take."""

    def busy(self, size: int) -> float:
        """The seconds for which such a frame keeps the next one waiting."""

    def sides_here(self) -> list[str]:
        """Which of `SIDES` the settings place on this computer."""

    def open(self, side: Role, warn: Callable[[str], None], options: CarrierOptions) -> Carrier:
        """Open one end. Raises InputError with the cure if it cannot."""

    def check(
        self, pairs: Sequence[RadioSettings], request: CheckRequest
    ) -> tuple[Sequence[PathReport], list[str]]:
        """Try the link of which this is the first path: a report on each path, and the problems of the whole."""
