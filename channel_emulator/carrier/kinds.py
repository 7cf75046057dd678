"""The carrier of each `radio.family`. A new one needs a line here, and its traits in `carrier_traits`."""

from collections.abc import Callable

from channel_emulator.carrier.interface import CarrierKind
from channel_emulator.carrier.serial import SerialKind
from channel_emulator.carrier.udp.kind import UdpKind
from runtime.scenario.radio_table import pairs_of
from runtime.scenario.settings import RadioSettings, Settings

# A scenario without a family can still check serial ports.
_KINDS: dict[str | None, Callable[[RadioSettings], CarrierKind]] = {
    "xbee": SerialKind,
    "spinel": SerialKind,
    "udp": UdpKind,
    None: SerialKind,
}


def kind_of(path: RadioSettings) -> CarrierKind:
    """The description of one path."""
    return _KINDS[path.family](path)


def link_kind(settings: Settings) -> CarrierKind:
    """The description of a scenario's first path. Its others are of the same kind and speed."""
    return kind_of(pairs_of(settings)[0])
