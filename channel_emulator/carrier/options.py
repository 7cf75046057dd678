"""The options with which a scenario's carriers are opened."""

from pathlib import Path

from channel_emulator.carrier.interface import CarrierOptions
from runtime.scenario.scenario import Scenario, timing_of
from runtime.transport.keys import radio_key


def carrier_options(scenario: Scenario, key: bytes | None) -> CarrierOptions:
    """With no `key` of this run's own, it is read from the folder of keys."""
    settings = scenario.settings
    return CarrierOptions(
        bool(settings.radio.allow_missing),
        1 + timing_of(scenario).delay,
        key or radio_key(settings.network),
        None if key else Path(settings.network.keys),
    )
