"""What a scenario needs to know of each `radio.family`. Other code asks for a trait, and never for the name."""

from collections.abc import Mapping
from typing import NamedTuple

_OF_802_15_4 = ("channel", "pan", "baud", "flow_control")


class CarrierTraits(NamedTuple):
    """The traits of one kind of link."""

    keys: tuple[str, ...] = ()  # those of `[radio]` that it takes, besides the ones that every carrier does
    is_real: bool = True  # whether bridges take the emulator's place
    has_levels: bool = True  # whether each packet brings a signal level, from which θ can be measured
    # Whether it is a network: its ports are addresses, anyone can send to it, and frames can be held up or overtaken.
    is_network: bool = False


EMULATED = CarrierTraits(is_real=False)
CARRIERS = {
    "xbee": CarrierTraits((*_OF_802_15_4, "power_level")),
    "spinel": CarrierTraits((*_OF_802_15_4, "power_dbm")),
    "udp": CarrierTraits(has_levels=False, is_network=True),
}


def traits_in(table: Mapping[str, object]) -> CarrierTraits:
    """The traits that the keys of a `[radio]` table stand for."""
    return CARRIERS.get(str(table.get("family")), EMULATED)
