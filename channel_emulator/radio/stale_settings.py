"""Settings from an XBee's earlier use that spoil a link. Each is off at 0."""

from collections.abc import Sequence

from channel_emulator.radio.serial_line import SerialLine
from channel_emulator.radio.xbee import at_request
from runtime.errors import InputError

LEFTOVERS = {"EE": "encryption", "SM": "sleep", "A1": "association", "CE": "the coordinator's role"}


def leftovers_in(line: SerialLine) -> tuple[str, ...]:
    """The AT letters of the leftover settings that are on. Firmware that lacks a setting has it off."""
    replies = {letters: line.insist(at_request(letters)) for letters in LEFTOVERS}
    return tuple(letters for letters, reply in replies.items() if reply.ok and any(reply.value))


def clear_leftovers(line: SerialLine) -> tuple[str, ...]:
    """Turn off the leftover settings that are on, until the module next resets. Returns their letters."""
    found = leftovers_in(line)
    for letters in found:
        if not line.insist(at_request(letters, b"\0")).ok:
            raise InputError(
                f"{line.port.port}: the XBee refuses to turn off {named([letters])}. "
                "Restore its defaults with Digi's XCTU."
            )
    return found


def named(found: Sequence[str]) -> str:
    """The settings in words, with their letters."""
    return " and ".join(f"{LEFTOVERS[letters]} ({letters})" for letters in found)
