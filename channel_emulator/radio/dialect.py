"""The seam between a bridge and a family of radios: bytes in, events out, with no I/O."""

from typing import NamedTuple, Protocol, TypeAlias

from runtime.messages import Role
from runtime.settings import RadioSettings


class Received(NamedTuple):
    payload: bytes
    rssi: int  # dBm
    noise: int | None = None  # dBm, from radios that can sample it

    @property
    def level(self) -> int:
        """What a scenario's thresholds are compared with."""
        return self.rssi - (self.noise or 0)


class Reply(NamedTuple):
    topic: bytes
    ok: bool
    value: bytes


class Reset(NamedTuple):
    """The radio has forgotten its settings."""


Event: TypeAlias = Received | Reply | Reset


class Request(NamedTuple):
    purpose: str
    data: bytes
    topic: bytes | None  # of the reply to wait for; None waits for a reset
    optional: bool = False


class Addresses(NamedTuple):
    ours: int
    theirs: int


class Dialect(Protocol):
    default_baud: int
    max_payload: int
    overhead: tuple[int, int]  # serial bytes around a payload, sent and received

    def bring_up(self) -> list[Request]: ...

    def identity(self) -> Request:
        """A question that changes nothing."""

    def noise_request(self) -> Request | None: ...

    def send(self, payload: bytes) -> bytes:
        """The bytes that send it once, with no retries."""

    def feed(self, data: bytes) -> list[Event]:
        """Never raises, whatever the bytes."""


def dialect_for(settings: RadioSettings, side: Role = Role.ACTUATOR_BRIDGE) -> Dialect:
    from channel_emulator.radio.spinel import Spinel
    from channel_emulator.radio.xbee import XBee

    addresses = Addresses(1, 2) if side is Role.CONTROLLER_BRIDGE else Addresses(2, 1)
    return XBee(settings, addresses) if settings.family == "xbee" else Spinel(settings, addresses)


def baud_of(settings: RadioSettings) -> int:
    return settings.baud or dialect_for(settings).default_baud
