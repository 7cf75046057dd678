"""An XBee in software: transparent, command and API modes, and the settings that a link depends on."""

import random
from collections import deque

from channel_emulator.radio import xbee
from channel_emulator.radio.framing import XBeeParser, xbee_frame
from channel_emulator.virtual.module import BROADCAST, ModuleOutput, Packet
from channel_emulator.virtual.spectrum import peak_energy

_OK, _ERROR, _UNKNOWN, _BAD_VALUE, _TOO_LARGE = 0, 1, 2, 3, 0x74
_PURGED, _NOT_JOINED = 0x03, 0x22
_S1, _XBEE3 = (0x17, 0x18), (0x41, 0x42)  # the first byte of HV
_CHANNEL_CHECKS = 4  # on all but an S1: the first, and three more whatever MM says
_AUTO_ASSOCIATE = 0x04  # in A1
_BACKOFF = 0.002  # seconds lost to each check that finds the channel busy
_SLIP_EVERY = 50  # bytes; a stand-in for the framing errors of a UART that is 3.5% slow
_GUARD_TIME = 1.0  # seconds of silence on each side of +++
_NO_SHORT_ADDRESS = 0xFFFE
_SERIAL_HIGH = 0x0013A200
_RANGES = {
    "AP": range(3), "BD": range(8), "MM": range(4), "RN": range(4), "RR": range(7), "CE": range(2),
    "CH": range(11, 27), "ID": range(1 << 16), "MY": range(1 << 16), "PL": range(5), "SC": range(1 << 16),
    "EE": range(2), "SM": range(7), "A1": range(16), "CA": range(0x51),
}  # fmt: skip
_FACTORY = {"AP": 0, "BD": 3, "MM": 0, "RN": 0, "RR": 0, "CE": 0, "CH": 12, "ID": 0x3332, "MY": 0, "PL": 4}
_FACTORY |= {"SC": 0x1FFE}  # the channels to scan, a bit each from 11
_FACTORY |= {"EE": 0, "SM": 0, "A1": 0, "CA": 0x2C}


class VirtualXBee:
    """A `Module` that behaves as an XBee. A `factory_fresh` one is in transparent mode at 9600 baud.

    `hardware` is its HV: 17xx and 18xx are an S1. With `slow_uart` it misreads some bytes at 115200 baud, as
    an S1 can. `zigbee` firmware has no MM. `busy` is the share of its checks that find the channel busy.
    A `wedged` one is quiet until it is reset. Each status put in `failures` fails one send; 0 lets one
    pass. The next `dones_to_lose` send statuses never reach the host.

    `left_on` holds saved settings from an earlier use, each taken at its worst. With EE on one side only, the
    other gets noise. With SM it sleeps through every packet. With A1's bit 2, or with CE, its sends fail.
    """

    flow_control = False

    def __init__(
        self,
        number: int,
        *,
        factory_fresh: bool = False,
        baud: int = 115200,
        hardware: int = 0x1744,
        slow_uart: bool = False,
        zigbee: bool = False,
        refuses_save: bool = False,
        wedge_after: int | None = None,
        busy: float = 0.0,
        left_on: dict[str, int] | None = None,
    ) -> None:
        self.failures: deque[int] = deque()
        self.dones_to_lose, self._model = 0, hardware >> 8
        self.busy, self._draw = busy, random.Random(number).random
        self._slow_uart, self._wedge_after = slow_uart, wedge_after
        self._refused = ({"MM": _UNKNOWN} if zigbee else {}) | ({"WR": _ERROR} if refuses_save else {})
        self._sends = self._bytes = 0
        self._scan_random = random.Random(number)
        self._serial = _SERIAL_HIGH << 32 | 0x40A1B2C0 + number
        # With HV 1742 the checksum of the reply to digi-xbee is 7E, which it reads before it expects escapes.
        firmware = b"\x20\x03" if hardware >> 8 == 0x22 else b"\x10\xef"  # an S2C's, or an S1's
        self._fixed = {"HV": hardware.to_bytes(2, "big"), "VR": firmware, "NI": b" "}
        self._fixed |= {"SH": self._serial.to_bytes(8, "big")[:4], "SL": self._serial.to_bytes(8, "big")[4:]}
        self.saved = _FACTORY | ({} if factory_fresh else {"AP": 2, "BD": xbee.BAUD_RATES.index(baud)})
        self.saved |= left_on or {}
        self.reset()

    def reset(self) -> bytes:
        """Go back to the saved settings, and announce the reset if in API mode."""
        self.settings, self.wedged = dict(self.saved), False
        self.baud = xbee.BAUD_RATES[self.settings["BD"]]
        self._parser, self._typed = XBeeParser(), b""
        self._heard_at, self._commanding = -_GUARD_TIME, False
        return self._framed(bytes([xbee.MODEM_STATUS, 0]))

    def opened(self, now: float) -> bytes:
        """Nothing, as an XBee does not react to its port being opened."""
        return b""

    def from_host(self, data: bytes, now: float, noise: int) -> ModuleOutput:
        """Take serial bytes as the current mode does."""
        if self.wedged:
            return ModuleOutput()
        if self._slow_uart and self.baud == xbee.BAUD_RATES[-1]:
            first, self._bytes = self._bytes + 1, self._bytes + len(data)
            data = bytes(byte for count, byte in enumerate(data, first) if count % _SLIP_EVERY)
        quiet = now - self._heard_at >= _GUARD_TIME
        self._heard_at = now if data else self._heard_at
        if self._commanding:
            return ModuleOutput(self._obey_lines(data))
        if not self.settings["AP"]:
            self._commanding = quiet and self._typed == b"+++"
            if data or self._commanding:
                self._typed = data if quiet else (self._typed + data)[:4] * (self._typed in (b"+", b"++"))
            return ModuleOutput(b"OK\r" if self._commanding else b"")
        output = ModuleOutput()
        for frame in self._parser.feed(data):
            if frame[0] in (xbee.AT, xbee.QUEUE_AT) and len(frame) >= 4:
                value = int.from_bytes(frame[4:], "big") if frame[4:] else None
                status, answer = self._at(frame[2:4].decode("latin-1").upper(), value)
                output.to_host += self._reply(xbee.AT_REPLY, frame[1], frame[2:4] + bytes([status]) + answer)
                self.baud = xbee.BAUD_RATES[self.settings["BD"]]
            elif frame[0] in (xbee.SEND_16, xbee.SEND_64):
                self._send(frame, output)
        return output

    def from_air(self, packet: Packet, rssi: int) -> bytes:
        """The serial bytes for the packet, if it is for this radio."""
        here = self.settings
        if self.wedged or here["SM"]:
            return b""
        if (packet.channel, packet.pan) != (here["CH"], here["ID"]) or packet.to not in (
            here["MY"],
            self._serial,
            BROADCAST,
        ):
            return b""
        kind, width = (xbee.RECEIVED_16, 2) if packet.source <= BROADCAST else (xbee.RECEIVED_64, 8)
        head = bytes([kind]) + packet.source.to_bytes(width, "big") + bytes([min(max(-rssi, 0), 255), 0])
        data = packet.data
        if packet.encrypted != bool(here["EE"]):
            data = random.Random(data).randbytes(len(data))
        return self._framed(head + data) or data

    def _send(self, frame: bytes, output: ModuleOutput) -> None:
        start = 5 if frame[0] == xbee.SEND_16 else 11
        self.wedged |= self._sends == self._wedge_after
        self._sends += 1
        if len(frame) <= start or self.wedged:
            return
        here, waits = self.settings, self._busy_checks()
        status = self._failure(len(frame) - start) or (xbee.CHANNEL_BUSY if waits is None else _OK)
        if status == _OK and waits is not None:
            source = here["MY"] if here["MY"] < _NO_SHORT_ADDRESS else self._serial
            tries = 1 if here["MM"] in (1, 3) or frame[start - 1] & 1 else 4
            to = int.from_bytes(frame[2 : start - 1], "big")
            output.to_air.append(
                Packet(
                    here["CH"],
                    here["ID"],
                    to,
                    source,
                    frame[start:],
                    tries,
                    waits * _BACKOFF,
                    bool(here["EE"]),
                )
            )
        if self.dones_to_lose:
            self.dones_to_lose -= 1
        else:
            output.to_host += self._reply(xbee.SEND_STATUS, frame[1], bytes([status]))

    def _busy_checks(self) -> int | None:
        """How often it finds the channel busy before it sends; None if it gives up."""
        if self._model in _XBEE3 and not self.settings["CA"]:
            return 0
        checks = 1 if self._model in _S1 else _CHANNEL_CHECKS
        return next((check for check in range(checks) if self._draw() >= self.busy), None)

    def _failure(self, size: int) -> int:
        if size > xbee.XBee.max_payload:
            return _TOO_LARGE
        if self.settings["CE"]:
            return _PURGED  # a coordinator holds a frame for a device that never asks for it
        if self.settings["A1"] & _AUTO_ASSOCIATE:
            return _NOT_JOINED
        return self.failures.popleft() if self.failures else _OK

    def _at(self, letters: str, value: int | None) -> tuple[int, bytes]:
        if letters in self._refused:
            return self._refused[letters], b""
        if letters == "WR":
            self.saved = dict(self.settings)
        elif letters == "ED":
            scanned = (each for each in _RANGES["CH"] if self.settings["SC"] >> each - 11 & 1)
            return _OK, bytes(-peak_energy(each, self._scan_random) for each in scanned)
        elif letters in self._fixed:
            return _OK, self._fixed[letters]
        elif letters in _RANGES and value is None:
            return _OK, self.settings[letters].to_bytes(2 if letters in ("ID", "MY", "SC") else 1, "big")
        elif letters in _RANGES and value is not None:
            if value not in _RANGES[letters]:
                return _BAD_VALUE, b""
            self.settings[letters] = value
        elif letters not in ("AC", "CN"):
            return _UNKNOWN, b""
        return _OK, b""

    def _obey_lines(self, data: bytes) -> bytes:
        *lines, rest = (self._typed + data).decode("latin-1").upper().split("\r")
        self._typed, answers = rest[-80:].encode("latin-1", "replace"), ""
        for command in (part.strip() for line in lines for part in line.removeprefix("AT").split(",")):
            try:
                status, value = self._at(command[:2], int(command[2:], 16) if command[2:] else None)
            except ValueError:
                status, value = _BAD_VALUE, b""
            answers += "ERROR\r" if status else f"{int.from_bytes(value, 'big'):X}\r" if value else "OK\r"
            if command == "CN":
                self._commanding, self.baud = False, xbee.BAUD_RATES[self.settings["BD"]]
        return answers.encode()

    def _reply(self, kind: int, frame_id: int, body: bytes) -> bytes:
        return self._framed(bytes([kind, frame_id]) + body) if frame_id else b""

    def _framed(self, data: bytes) -> bytes:
        return xbee_frame(data, escape=self.settings["AP"] == 2) if self.settings["AP"] else b""
