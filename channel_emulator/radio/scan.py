"""The noise on each channel, by a radio's own energy scan, and the channel to choose."""

import itertools
import math
import statistics
import struct
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from channel_emulator.radio import clock, spinel
from channel_emulator.radio.framing import HdlcParser, hdlc_frame
from channel_emulator.radio.serial_line import SerialLine
from channel_emulator.radio.xbee import XBee, at_request
from runtime.errors import FadeloopError
from runtime.scenario.radio_table import LEAST_GAP
from runtime.scenario.settings import CHANNELS

SUPPORTED_CHANNELS, SCAN_STATE, SCAN_MASK, SCAN_PERIOD, SCAN_RESULT = 0x22, 0x30, 0x31, 0x32, 0x39
ENERGY_SCAN = 2
_NO_READING = 127
_DWELL_MS = 30  # on each channel in one sweep; about what ATED 1 takes on an S1
_XBEE3 = (b"\x41", b"\x42")  # how its hardware version begins
_TIMEOUT = 3.0  # seconds for an answer, which may take a whole sweep
_LOUD_SHARE = 0.9  # Wi-Fi comes in bursts, so a channel is judged by its loud moments, but not by one alone
_ALIKE_DB = 2  # channels that differ by no more than this count as equally quiet


class ChannelNoise(NamedTuple):
    """The noise on one channel, in dBm, from the peak of each sweep. `loud` is their 90th percentile."""

    median: float
    loud: int
    peak: int
    sweeps: int


class _Scanner(Protocol):
    def sweep(self) -> dict[int, int]:
        """The peak on each channel that the radio offers, in dBm."""


def scan(line: SerialLine, goes_on: Callable[[], bool]) -> dict[int, ChannelNoise]:
    """Scan the channels' noise, at least once, on a radio that is set up. It must be set up again to carry a link."""
    scanner: _Scanner = _XBeeScanner(line) if isinstance(line.protocol, XBee) else _RcpScanner(line)
    peaks: dict[int, list[int]] = {}
    while not peaks or goes_on():
        if not (found := scanner.sweep()):
            raise _cannot_scan(line, "gives no reading on any channel")
        for channel, level in found.items():
            peaks.setdefault(channel, []).append(level)
    return {channel: _summary(sorted(levels)) for channel, levels in sorted(peaks.items())}


def worst_of(ends: Sequence[Mapping[int, ChannelNoise]]) -> dict[int, int]:
    """The louder end's level, on each channel that every radio offers."""
    shared = (channel for channel in CHANNELS if all(channel in end for end in ends))
    return {channel: max(end[channel].loud for end in ends) for channel in shared}


def recommend(levels: Mapping[int, int], current: Sequence[int]) -> list[int]:
    """A channel for each pair, far enough apart, of which the loudest is as quiet as can be.

    Among equals the current ones stay, each with its pair, and 26 comes last, as many radios send weakly there.
    """
    sets = [
        each
        for each in itertools.combinations(sorted(levels), len(current))
        if all(high - low >= LEAST_GAP for low, high in itertools.pairwise(each))
    ]
    if not sets:
        wanted = "no channel" if len(current) == 1 else f"no {len(current)} channels {LEAST_GAP} apart"
        raise FadeloopError(f"the radios offer {wanted} in common. Use radios of one kind, or fewer pairs.")
    noise = {each: sorted((levels[channel] for channel in each), reverse=True) for each in sets}
    least = min(noise.values())
    quiet = [
        each for each in sets if all(map(lambda ours, best: ours <= best + _ALIKE_DB, noise[each], least))
    ]
    best = min(quiet, key=lambda each: (len({*each} - {*current}), CHANNELS[-1] in each, noise[each]))
    fresh = (channel for channel in best if channel not in current)
    return [channel if channel in best else next(fresh) for channel in current]


def loudest(radios: Sequence[Mapping[int, ChannelNoise]]) -> dict[int, ChannelNoise]:
    """The radios of one end as one: on each channel that all offer, the one that hears the most."""
    return {
        channel: max((radio[channel] for radio in radios), key=lambda each: each.loud)
        for channel in worst_of(radios)
    }


def _summary(ordered: list[int]) -> ChannelNoise:
    loud = ordered[math.ceil(_LOUD_SHARE * len(ordered)) - 1]
    return ChannelNoise(statistics.median(ordered), loud, ordered[-1], len(ordered))


def _cannot_scan(line: SerialLine, what: str) -> FadeloopError:
    return FadeloopError(
        f"{line.port.port}: the radio {what}. Try `fadeloop radio check`, or compare channels with short surveys."
    )


class _XBeeScanner:
    """Scans with ATED, which gives one byte of −dBm a channel: for those in SC on an S1, and all on later modules."""

    def __init__(self, line: SerialLine) -> None:
        self._line = line
        self._offered = [channel for channel in CHANNELS if self._at("CH", bytes([channel])) is not None]
        self._at("SC", sum(1 << channel - CHANNELS[0] for channel in self._offered).to_bytes(2, "big"))
        mask = int.from_bytes(self._at("SC") or b"", "big")
        self._masked = [channel for channel in CHANNELS if mask >> channel - CHANNELS[0] & 1]
        # An XBee3 takes milliseconds. An S1 takes an exponent, and stays 2ⁿ × 15.36 ms on each channel.
        self._length = b"\xff" if (self._at("HV") or b"").startswith(_XBEE3) else b"\x01"

    def sweep(self) -> dict[int, int]:
        levels = self._at("ED", self._length)
        if levels is None:
            raise _cannot_scan(self._line, "refuses an energy scan (ATED)")
        channels = CHANNELS if len(levels) == len(CHANNELS) else self._masked
        if len(levels) != len(channels):
            raise _cannot_scan(self._line, f"gives {len(levels)} levels for {len(channels)} channels")
        return {each: -level for each, level in zip(channels, levels, strict=True) if each in self._offered}

    def _at(self, letters: str, value: bytes = b"") -> bytes | None:
        reply = self._line.ask(at_request(letters, value), _TIMEOUT)
        if reply is None:
            raise _cannot_scan(self._line, f"does not answer AT{letters}")
        return reply.value if reply.ok else None


class _RcpScanner:
    """Scans one channel at a time, as OpenThread's host does. Results come unasked, so it reads the port itself."""

    def __init__(self, line: SerialLine) -> None:
        self._line, self._parser = line, HdlcParser()
        self._frames: deque[bytes] = deque()
        offered = self._ask(spinel.GET, SUPPORTED_CHANNELS) or CHANNELS
        self._offered = [channel for channel in CHANNELS if channel in offered]

    def sweep(self) -> dict[int, int]:
        levels = {channel: self._peak(channel) for channel in self._offered}
        return {channel: level for channel, level in levels.items() if level != _NO_READING}

    def _peak(self, channel: int) -> int:
        for key, value in (
            (SCAN_MASK, bytes([channel])),
            (SCAN_PERIOD, struct.pack("<H", _DWELL_MS)),
            (SCAN_STATE, bytes([ENERGY_SCAN])),
        ):
            if self._ask(spinel.SET, key, value) is None:
                raise _cannot_scan(self._line, f"refuses an energy scan of channel {channel}")
        result = self._take(lambda frame: frame[2:4] == bytes([SCAN_RESULT, channel]) and len(frame) > 4)
        return int.from_bytes(result[4:5], "little", signed=True)

    def _ask(self, command: int, key: int, value: bytes = b"") -> bytes | None:
        self._line.write(hdlc_frame(bytes([0x81, command, key]) + value))
        answer = self._take(lambda frame: frame[0] & 0x0F == 1)
        return None if answer[2] == spinel.STATUS and answer[3] else answer[3:]

    def _take(self, wanted: Callable[[bytes], bool]) -> bytes:
        give_up, port = clock.now() + _TIMEOUT, self._line.port
        while clock.is_before(give_up):
            if not self._frames:
                self._frames.extend(self._parser.feed(port.read(max(1, port.in_waiting))))
            elif len(frame := self._frames.popleft()) >= 4 and frame[1] == spinel.VALUE and wanted(frame):
                return frame
        raise _cannot_scan(self._line, "went quiet during an energy scan")
