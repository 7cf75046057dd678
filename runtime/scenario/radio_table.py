"""The `[radio]` table as pairs of radios, and whether it suits the channels that `[channel]` describes."""

import itertools

from runtime.errors import SettingError
from runtime.scenario.carrier_traits import CARRIERS
from runtime.scenario.endpoints import Address, split_address
from runtime.scenario.settings import CHANNELS, CommonRadioSettings, RadioSettings, RadioTable, Settings
from runtime.wording import counted

LEAST_GAP = 4  # between channels; any nearer, and a radio that sends deafens its neighbour
_LISTED = ("controller_port", "actuator_port", "channel")


def pairs_of(settings: Settings) -> list[RadioSettings]:
    """The settings of each pair. A single channel is the first pair's, and the others follow it."""
    radio = settings.radio
    given = {key: _as_list(getattr(radio, key)) for key in _LISTED}
    count = max(*map(len, given.values()), settings.channel.copies or 1)
    if isinstance(radio.channel, int):
        first = CHANNELS.index(radio.channel)
        given["channel"] = [CHANNELS[(first + LEAST_GAP * pair) % len(CHANNELS)] for pair in range(count)]
    common = radio.model_dump(include=set(CommonRadioSettings.model_fields))
    return [
        RadioSettings.model_validate(
            common | {key: each[pair] for key, each in given.items() if pair < len(each)}
        )
        for pair in range(count)
    ]


def addresses_of(pair: RadioSettings) -> dict[str, Address | None]:
    """Where each side of a network's path listens, by the side's name."""
    ports = {"controller": pair.controller_port, "actuator": pair.actuator_port}
    return {
        side: None if port is None else split_address(f"radio.{side}_port", port)
        for side, port in ports.items()
    }


def recorded_pairs(settings: Settings) -> int:
    """How many pairs of radios get a column in ticks.csv: 0 for a single pair, and for a replayed trace."""
    emulated = 1 if settings.emulator.trace else settings.channel.copies or 1
    count = len(pairs_of(settings)) if settings.radio.carrier.is_real else emulated
    return count if count > 1 else 0


def check_pairs(settings: Settings, notes: list[str]) -> None:
    """Raises SettingError unless every list has an entry for each pair, and no two pairs share anything."""
    radio, channel = settings.radio, settings.channel
    given = {key: _as_list(getattr(radio, key)) for key in _LISTED}
    sizes = {f"radio.{key}": len(each) for key, each in given.items() if each}
    if isinstance(radio.channel, int):
        del sizes["radio.channel"]
    if radio.carrier.is_real and channel.copies:
        sizes["channel.copies"] = channel.copies
    for (key, size), (other, other_size) in itertools.pairwise(sizes.items()):
        if size != other_size:
            raise SettingError(
                other,
                f"is for {counted(other_size, 'pair')} of radios, and {key} for {size}. Make them agree.",
            )
    for key, each in given.items():
        if twice := [value for value in each if each.count(value) > 1]:
            raise SettingError(f"radio.{key}", f"has {twice[0]} twice; each pair needs its own.")
    if not radio.carrier.is_real:
        return
    notes += _unused_keys(radio)
    if channel.thresholds is not None and not radio.carrier.has_levels:
        notes.append("channel.thresholds has no effect, as this link has no signal level. θ is inferred.")
    for pair in pairs_of(settings) if radio.carrier.is_network else ():
        addresses_of(pair)
    if (channel.hops or 1) > 1:
        raise SettingError(
            "channel.hops",
            "is for design and emulation, as radios do not hop. Use channel.copies, with a pair for each.",
        )
    listed = [pair.channel for pair in pairs_of(settings)]
    if (channel.pairs or 1) > (count := len(listed)):
        notes.append(
            f"the chain was fitted to {channel.pairs} pairs together, and [radio] has {counted(count, 'pair')}. "
            "So the verdict and the risk are far too hopeful. List every pair, or survey and fit these radios."
        )
    if isinstance(radio.channel, int) and count > 1 and "channel" in radio.carrier.keys:
        notes.append(
            f"radio.channel gives one channel, so the pairs use {listed}. `radio scan` finds quiet ones."
        )


def _unused_keys(radio: RadioTable) -> list[str]:
    """A note for each key that only another carrier takes."""
    of_others = {key for each in CARRIERS.values() for key in each.keys} - set(radio.carrier.keys)
    own = f" It takes {', '.join(radio.carrier.keys)}." if radio.carrier.keys else ""
    return [
        f"radio.{key} has no effect with this radio.family.{own}"
        for key in radio.model_dump(include=of_others, exclude_defaults=True)
    ]


def crowded_channels(pairs: list[RadioSettings]) -> list[str]:
    """A warning for each two channels that are too near each other."""
    return [
        f"channels {one} and {other} are under {LEAST_GAP} apart, so a radio that sends may deafen its neighbour, "
        "and the two will tend to fail together. `fadeloop radio scan` recommends a set."
        for one, other in itertools.combinations([pair.channel for pair in pairs], 2)
        if abs(one - other) < LEAST_GAP and "channel" in pairs[0].carrier.keys
    ]


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [] if value is None else [value]
