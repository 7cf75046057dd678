"""What the virtual radios have in common."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

BROADCAST = 0xFFFF


class Packet(NamedTuple):
    """A transmission in the air. It is sent up to `tries` times, until one gets through."""

    channel: int
    pan: int
    to: int
    source: int
    data: bytes  # an XBee's payload, or an RCP's whole MAC frame
    tries: int = 1
    delay: float = 0.0  # seconds spent waiting for a clear channel
    encrypted: bool = False


@dataclass
class ModuleOutput:
    """What a radio answers on its serial port, and what it transmits."""

    to_host: bytes = b""
    to_air: list[Packet] = field(default_factory=list)
    wake_in: float | None = None  # seconds until it has more to say
    away_for: float = 0.0  # seconds for which its port vanishes


class Module(Protocol):
    """A radio's firmware, with no I/O."""

    baud: int
    flow_control: bool

    def from_host(self, data: bytes, now: float, noise: int) -> ModuleOutput:
        """Take serial bytes from the host. It is also called with no data, as time passes."""

    def opened(self, now: float) -> bytes:
        """The host has opened the port. Returns the serial bytes that this provokes."""

    def from_air(self, packet: Packet, rssi: int) -> bytes:
        """The serial bytes for a packet heard at `rssi` dBm; none if it is not for this radio."""

    def reset(self) -> bytes:
        """Restart as after a power cut. Returns the serial bytes that announce it."""
