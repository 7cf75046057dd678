"""The two serial framings. In both, 7E stands only between frames, so no damage outlasts the next one."""

import re
from binascii import crc_hqx

_FLAG, _ESCAPE = b"\x7e", b"\x7d"
_LONGEST = 1024  # bytes on the wire; several times the longest real frame
_XBEE_SPECIAL, _HDLC_SPECIAL = re.compile(rb"[\x7e\x7d\x11\x13]"), re.compile(rb"[\x7e\x7d\x11\x13\xf8]")
_ESCAPED = re.compile(rb"\x7d(.?)", re.DOTALL)
_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def _escaped(data: bytes, special: re.Pattern[bytes]) -> bytes:
    return special.sub(lambda match: _ESCAPE + bytes([match[0][0] ^ 0x20]), data)


def _unescaped(data: bytes) -> bytes:
    return _ESCAPED.sub(lambda match: bytes(byte ^ 0x20 for byte in match[1]), data)


def xbee_frame(data: bytes, *, escape: bool = True) -> bytes:
    """The data with its flag, length and checksum: API mode 2, or mode 1 without `escape`."""
    body = len(data).to_bytes(2, "big") + data + bytes([0xFF - sum(data) % 256])
    return _FLAG + (_escaped(body, _XBEE_SPECIAL) if escape else body)


class XBeeParser:
    """Parses XBee frames in API mode 2. A frame ends by its length, so it need not wait for the next flag."""

    def __init__(self) -> None:
        self.pending: bytes | None = None  # since the last flag; None while waiting for one

    def feed(self, data: bytes) -> list[bytes]:
        """The data of each sound frame that these bytes complete."""
        frames = []
        for index, piece in enumerate(data.split(_FLAG)):
            if index:
                self.pending = b""
            if self.pending is None:
                continue
            self.pending += piece[:_LONGEST]
            body = _unescaped(self.pending)
            length = int.from_bytes(body[:2], "big")
            if len(body) >= length + 3 or len(self.pending) >= _LONGEST:
                if 0 < length <= len(body) - 3 and sum(body[2 : length + 3]) % 256 == 0xFF:
                    frames.append(body[2 : length + 2])
                self.pending = None
        return frames


def reflected_crc(data: bytes, start: int) -> int:
    """CRC-16 with polynomial 1021, low bit first. The standard library has it high bit first."""
    high, low = crc_hqx(data.translate(_MIRROR), start).to_bytes(2, "big").translate(_MIRROR)
    return low << 8 | high


def _hdlc_check(data: bytes) -> bytes:
    return (reflected_crc(data, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")


def hdlc_frame(data: bytes) -> bytes:
    """The data with its CRC, escaped and between flags, as Spinel sends it."""
    return _FLAG + _escaped(data + _hdlc_check(data), _HDLC_SPECIAL) + _FLAG


class HdlcParser:
    """Parses Spinel's HDLC frames. A frame ends at the next flag."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The data of each sound frame that these bytes complete."""
        *whole, rest = (self.pending + data).split(_FLAG)
        self.pending = rest[-_LONGEST:]
        bodies = [_unescaped(piece) for piece in whole if 2 < len(piece) < _LONGEST]
        return [body[:-2] for body in bodies if len(body) > 2 and body[-2:] == _hdlc_check(body[:-2])]
