"""What the virtual radios have in common."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

BROADCAST = 0xFFFF


class Packet(NamedTuple):
    channel: int
    pan: int
    to: int
    source: int
    data: bytes  # an XBee's payload, or an RCP's whole MAC frame
    tries: int = 1


@dataclass
class Reaction:
    to_host: bytes = b""
    to_air: list[Packet] = field(default_factory=list)


class Module(Protocol):
    baud: int
    flow_control: bool

    def from_host(self, data: bytes, now: float, noise: int) -> Reaction:
        """Also called with no data, as time passes."""

    def from_air(self, packet: Packet, rssi: int) -> bytes: ...

    def reset(self) -> bytes: ...
