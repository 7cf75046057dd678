"""This computer's network interfaces, and name look-ups. All of it can be slow, so no tick waits for it."""

import contextlib
import ipaddress
import os
import shutil
import socket
import subprocess

import psutil

from channel_emulator.carrier.udp.session import SocketAddress
from runtime.scenario.endpoints import Address

_IW_TIMEOUT = 2.0  # seconds


def resolve(address: Address) -> list[SocketAddress]:
    """The socket addresses of a host and port, IPv4 first. Raises OSError if its name is not found."""
    host = "127.0.0.1" if address.host == "localhost" else address.host
    found = socket.getaddrinfo(host, address.port, type=socket.SOCK_DGRAM)
    return [each[4] for each in sorted(found, key=lambda each: each[0] != socket.AF_INET)]


def own_addresses() -> dict[str, list[str]]:
    """Each interface's IP addresses. Link-local ones come last, as they reach only neighbours."""
    return {
        name: sorted(
            (each.address for each in entries if each.family in (socket.AF_INET, socket.AF_INET6)),
            key=lambda ip: ipaddress.ip_address(ip).is_link_local,
        )
        for name, entries in psutil.net_if_addrs().items()
    }


def interface_with(ip: str) -> str | None:
    """The interface that has this address, if any."""
    bare = ip.partition("%")[0]
    return next(
        (name for name, ips in own_addresses().items() if bare in (each.partition("%")[0] for each in ips)),
        None,
    )


def interface_towards(address: SocketAddress) -> str | None:
    """The interface by which the routing table reaches an address. Nothing is sent."""
    with contextlib.suppress(OSError), socket.socket(family_of(address[0]), socket.SOCK_DGRAM) as trial:
        trial.connect(address)
        return interface_with(trial.getsockname()[0])
    return None


def is_up(interface: str) -> bool:
    """Whether an interface exists, and is connected."""
    with contextlib.suppress(OSError):  # it can vanish while it is read
        return bool((state := psutil.net_if_stats().get(interface)) and state.isup)
    return False


def saves_power(interface: str) -> bool | None:
    """Whether Wi-Fi power saving is on; None if `iw` does not say, as of a cable or on another system."""
    if iw := shutil.which("iw", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])):
        with contextlib.suppress(OSError, subprocess.TimeoutExpired):
            command = [iw, "dev", interface, "get", "power_save"]
            said = subprocess.run(command, capture_output=True, timeout=_IW_TIMEOUT).stdout.split()
            return {b"on": True, b"off": False}.get(said[-1] if said else b"")
    return None


def family_of(ip: str) -> socket.AddressFamily:
    """IPv6 or IPv4."""
    return socket.AF_INET6 if ":" in ip else socket.AF_INET
