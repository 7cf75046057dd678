"""Which sides of a link a survey or a check opens on this computer, and with what key."""

from channel_emulator.carrier.interface import SIDES, CarrierOptions
from channel_emulator.carrier.kinds import link_kind
from channel_emulator.carrier.options import carrier_options
from runtime.errors import InputError
from runtime.scenario.scenario import Scenario
from runtime.transport.keys import new_radio_key

# A survey by radio moves nothing, so its check only has to tell our packets from a neighbour's.
_OPEN_KEY = b"fadeloop survey"


def sides_to_open(scenario: Scenario, side: str | None) -> tuple[list[str], CarrierOptions]:
    """The side that was asked for, or else the only one whose port is here, or else both."""
    here = [side] if side else link_kind(scenario.settings).sides_here()
    radio = scenario.settings.radio
    if radio.carrier.is_network and not here and radio.controller_port and radio.actuator_port:
        raise InputError(
            "neither address in [radio] is this computer's. Check them, or say which it is with --side."
        )
    here = here if len(here) == 1 else list(SIDES)
    if not radio.carrier.is_network:
        return here, carrier_options(scenario, _OPEN_KEY)._replace(ticks_in_flight=1)
    return here, carrier_options(scenario, None if len(here) == 1 else bytes.fromhex(new_radio_key()))
