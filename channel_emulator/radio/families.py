"""The radio protocol and the baud rate for a scenario's family of radios."""

from channel_emulator.radio.protocol import Addresses, RadioProtocol
from channel_emulator.radio.spinel import Spinel
from channel_emulator.radio.xbee import XBee
from runtime.scenario.settings import CommonRadioSettings, RadioSettings
from runtime.transport.messages import Role


def protocol_for(settings: RadioSettings, side: Role = Role.ACTUATOR_BRIDGE) -> RadioProtocol:
    """A new radio protocol for the settings' family, with this side's addresses."""
    addresses = Addresses(1, 2) if side is Role.CONTROLLER_BRIDGE else Addresses(2, 1)
    return XBee(settings, addresses) if settings.family == "xbee" else Spinel(settings, addresses)


def baud_of(settings: CommonRadioSettings) -> int:
    """The baud rate that was set, or the family's usual one."""
    return settings.baud or (XBee if settings.family == "xbee" else Spinel).default_baud
