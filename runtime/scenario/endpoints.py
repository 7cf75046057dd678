"""The addresses in `[network]`, and those of a network in `[radio]`."""

import ipaddress
import re
from typing import NamedTuple

from runtime.errors import SettingError

_ENDPOINT = re.compile(r"tcp://(?P<host>[\w.-]+):(?P<port>\d{1,5})", re.ASCII)
_ADDRESS = re.compile(r"(?:\[(?P<ip>[^\]]+)\]|(?P<host>[^:/\[\]]+)):(?P<port>[0-9]{1,5})")
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*(?!\d+\.?$)[\w-]{1,63}\.?", re.ASCII)


class Address(NamedTuple):
    """Where one side of a network listens. With port 0 it only sends first, from this address or interface."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_interface(self) -> bool:
        """Whether `host` is an interface's name, such as wlan0."""
        return not (self.port or is_ip(self.host) or is_loopback(self.host))


def split_address(key: str, text: str) -> Address:
    """The host and the port in a key's "HOST:PORT"."""
    if (match := _ADDRESS.fullmatch(text.strip())) and int(match["port"]) <= 65535:
        address = Address(match["ip"] or match["host"], int(match["port"]))
        if is_ip(address.host) or (
            not match["ip"] and (address.is_interface or _HOST_NAME.fullmatch(address.host))
        ):
            return address
    raise SettingError(
        key,
        f'is {text!r:.60}; write it as "HOST:PORT", like "192.168.1.20:5720", "pi.local:5720" or "[fd00::2]:5720".',
    )


def is_ip(host: str) -> bool:
    """Whether a host is given by its IP address, and so needs no look-up."""
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def split_endpoint(node: str, endpoint: str) -> tuple[str, int]:
    """The host and the port of `network.NODE`."""
    match = _ENDPOINT.fullmatch(endpoint)
    if not match or int(match["port"]) > 65535:
        raise SettingError(f"network.{node}", f'is "{endpoint}"; write it as "tcp://HOST:PORT".')
    return match["host"], int(match["port"])


def is_loopback(host: str) -> bool:
    """Whether traffic to this host stays on the machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
