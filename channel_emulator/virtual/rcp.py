"""An OpenThread RCP in software, answering as OpenThread's own simulated one was recorded to."""

import math
import random
import struct
from collections import deque

from channel_emulator.radio import scan, spinel
from channel_emulator.radio.airtime import air_seconds
from channel_emulator.radio.framing import HdlcParser, hdlc_frame, reflected_crc
from channel_emulator.virtual.module import BROADCAST, ModuleOutput, Packet
from channel_emulator.virtual.spectrum import peak_energy

_LONGEST_FRAME = 127
_DEFAULT_RETRIES = 15
_PROTOCOL = 0x01
_TURNAROUND = 0.0004  # seconds to wake and turn to sending; a send is in flight for these too
_BOOT_TEXT = b"ESP-ROM:esp32h2-20221101\r\nrst:0x1 (POWERON),boot:0xc (SPI_FAST_FLASH_BOOT)\r\n"
_BROADCAST_INTERFACE = 0x30  # in the header of what a multi-PAN image says unasked
_AFTER_RESET = {
    spinel.PHY_ON: b"\x00", spinel.CHANNEL: b"\x0b", spinel.POWER: b"\x00", spinel.RAW_STREAM_ON: b"\x00",
    spinel.PAN: b"\xff\xff", spinel.ADDRESS: b"\xfe\xff",
    scan.SCAN_MASK: b"\x0b", scan.SCAN_PERIOD: b"\xc8\x00",
}  # fmt: skip
_FIXED = {_PROTOCOL: b"\x04\x03", spinel.VERSION: b"OPENTHREAD/; FADELOOP VIRTUAL\0"}


def _described(frame: bytes, rssi: int, channel: int) -> bytes:
    """A frame and its metadata: RSSI, noise, flags, then blocks for the PHY, the error and the ACK's key."""
    return struct.pack(
        f"<H{len(frame)}sbbH HBBQ HB H5x", len(frame), frame, rssi, -128, 0, 10, channel, 0, 0, 1, 0, 5
    )


class VirtualRcp:
    """A `Module` that speaks Spinel. A second send before the first is done aborts it, as on real chips:
    the frame being sent is cut off, and it keeps its port but is `wedged`.

    Opening the port restarts it, and it is then deaf for `boot_seconds`; with 0, opening does nothing.
    A `wedged` one is quiet until it restarts. With `rssi_as_noise` it gives the last packet's RSSI for the
    noise, as ESP-IDF does. A reset command takes its port away for `away_on_reset` seconds. `busy` is the
    share of sends that find the channel busy. Each status put in `failures` fails one send; 0 lets one pass.
    The next `dones_to_lose` transmit-dones never reach the host.
    """

    def __init__(
        self,
        *,
        baud: int = 460800,
        flow_control: bool = False,
        boot_seconds: float = 0.4,
        wedge_after: int | None = None,
        rssi_as_noise: bool = False,
        away_on_reset: float = 0.0,
        multi_pan: bool = False,
        busy: float = 0.0,
    ) -> None:
        self.baud, self.flow_control, self.busy = baud, flow_control, busy
        self.aborts = self.dones_to_lose = self._sends = 0
        self.failures: deque[int] = deque()
        self._boot_seconds, self._wedge_after = boot_seconds, wedge_after
        self._rssi_as_noise, self._away_on_reset = rssi_as_noise, away_on_reset
        self._unasked = 0x80 | _BROADCAST_INTERFACE * multi_pan
        self._draw = random.Random(0).random
        self._parser, self._scan_random = HdlcParser(), random.Random()
        self.reset()

    def reset(self) -> bytes:
        """Forget every setting, and announce the reset."""
        self.settings = dict(_AFTER_RESET)
        self.wedged = self._booting = False
        self._last_rssi = -128
        self._held, self._held_until = b"", -math.inf  # a transmit-done, or the notice of a restart
        return hdlc_frame(bytes([self._unasked, spinel.VALUE, spinel.STATUS, spinel.RESETS[0]]))

    def opened(self, now: float) -> bytes:
        """Restart and print the boot text, as an ESP32 does when DTR and RTS move."""
        if not self._boot_seconds:
            return b""
        notice = self.reset()
        self._held, self._held_until, self._booting = notice, now + self._boot_seconds, True
        return _BOOT_TEXT

    def from_host(self, data: bytes, now: float, noise: int) -> ModuleOutput:
        """Obey the Spinel frames that these bytes complete."""
        output = ModuleOutput()
        if now >= self._held_until and not self.wedged:
            output.to_host, self._held, self._booting = self._held, b"", False
        for frame in self._parser.feed(data):
            if not (self.wedged or self._booting):
                self._obey(frame, now, self._last_rssi if self._rssi_as_noise else noise, output)
        return output

    def _obey(self, frame: bytes, now: float, noise: int, output: ModuleOutput) -> None:
        sending = frame[1:3] == bytes([spinel.SET, spinel.RAW_STREAM])
        self._sends += sending
        if frame[1:2] == bytes([spinel.RESET]):
            output.to_host += self.reset()
            output.away_for = self._away_on_reset
        elif sending and now < self._held_until:
            self.wedged, self.aborts = True, self.aborts + 1
            del output.to_air[-1:]
        elif sending and self._sends - 1 == self._wedge_after:
            self.wedged = True
        elif frame[1:] == bytes([spinel.SET, scan.SCAN_STATE, scan.ENERGY_SCAN]):
            self._scan(frame[0], now, output)
        elif len(frame) >= 3:
            before = len(output.to_air)
            answer = self._answer(frame[1], frame[2], frame[3:], noise, output)
            reply = hdlc_frame(bytes([frame[0], spinel.VALUE]) + answer) if frame[0] & 0x0F else b""
            if sending and self.dones_to_lose:
                reply, self.dones_to_lose = b"", self.dones_to_lose - 1
            if len(output.to_air) > before:
                output.wake_in = _TURNAROUND + air_seconds(len(output.to_air[-1].data))
                self._held, self._held_until = reply, now + output.wake_in
            else:
                output.to_host += reply

    def _scan(self, header: int, now: float, output: ModuleOutput) -> None:
        channel = self.settings[scan.SCAN_MASK][0]
        result = struct.pack("BBb", scan.SCAN_RESULT, channel, peak_energy(channel, self._scan_random))
        output.to_host += hdlc_frame(bytes([header, spinel.VALUE, scan.SCAN_STATE, scan.ENERGY_SCAN]))
        output.wake_in = int.from_bytes(self.settings[scan.SCAN_PERIOD], "little") / 1000
        unasked = bytes([self._unasked, spinel.VALUE])
        self._held = hdlc_frame(unasked + result) + hdlc_frame(unasked + bytes([scan.SCAN_STATE, 0]))
        self._held_until = now + output.wake_in

    def from_air(self, packet: Packet, rssi: int) -> bytes:
        """The packet as a raw frame for the host, if the radio is listening for it."""
        here = {key: int.from_bytes(value, "little") for key, value in self.settings.items()}
        listening = (
            here[spinel.PHY_ON] and here[spinel.RAW_STREAM_ON] and packet.channel == here[spinel.CHANNEL]
        )
        if (
            not listening
            or self.wedged
            or packet.pan != here[spinel.PAN]
            or packet.to not in (here[spinel.ADDRESS], BROADCAST)
        ):
            return b""
        self._last_rssi = rssi
        head = bytes([self._unasked, spinel.VALUE, spinel.RAW_STREAM])
        return hdlc_frame(head + _described(packet.data, min(max(rssi, -127), 126), packet.channel))

    def _answer(self, command: int, key: int, value: bytes, noise: int, output: ModuleOutput) -> bytes:
        if (command, key) == (spinel.SET, spinel.RAW_STREAM):
            return bytes([spinel.STATUS]) + self._send(value, output)
        if command == spinel.SET and key in self.settings:
            if len(value) != len(self.settings[key]):
                return bytes([spinel.STATUS, spinel.PARSE_ERROR])
            self.settings[key] = value
        known = {**_FIXED, **self.settings, spinel.NOISE: struct.pack("b", min(max(noise, -127), 126))}
        return bytes([key]) + known[key] if key in known else bytes([spinel.STATUS, spinel.UNKNOWN_PROPERTY])

    def _send(self, value: bytes, output: ModuleOutput) -> bytes:
        length = int.from_bytes(value[:2], "little")
        frame, how = value[2 : 2 + length], value[2 + length :]
        if self.settings[spinel.PHY_ON] == b"\x00":
            return bytes([spinel.WRONG_STATE])
        if not how or not spinel.MAC_HEADER.size + 2 <= length <= _LONGEST_FRAME:
            return bytes([spinel.PARSE_ERROR])
        if self.failures and (status := self.failures.popleft()):
            return bytes([status])
        if self._draw() < self.busy:
            return bytes([spinel.CHANNEL_BUSY])
        control, _, pan, to, source = spinel.MAC_HEADER.unpack_from(frame)
        retries = (how[2] if len(how) > 2 else _DEFAULT_RETRIES) if control & 0x20 else 0
        checked = frame[:-2] + reflected_crc(frame[:-2], 0).to_bytes(2, "little")
        output.to_air.append(Packet(how[0], pan, to, source, checked, 1 + retries))
        return bytes(3) + _described(b"", 0, 0)
