"""Where this side's socket is bound. It follows its interface when that gets another address."""

import contextlib
import errno
import select
import socket
import sys
from typing import NamedTuple

from channel_emulator.carrier.udp.interfaces import family_of, interface_with, own_addresses, resolve
from runtime.scenario.endpoints import Address, is_ip, is_loopback

VIRTUAL = b"fadeloop virtual network"  # a socket says this to the virtual network, which says it back
_VIRTUAL_TIMEOUT = 1.0  # seconds
_EXPEDITED = 46 << 2  # the mark EF, which gets a better queue on Wi-Fi
_SEND_BUFFER = 1 << 20  # bytes; datagrams for a vanished neighbour wait in it, and must not fill it


class Binding(NamedTuple):
    """A local address and port. With a `device`, datagrams leave by that interface whatever the routes prefer."""

    ip: str  # empty for every address
    port: int
    device: str | None = None
    device_index: int = 0  # a device that is plugged in again has a new one


class LocalEnd:
    """This side's own address. `is_pinned` keeps it to one interface, as each of several paths must be."""

    def __init__(self, address: Address | None, *, is_pinned: bool) -> None:
        host, self._port = address or ("", 0)
        self.interface = host if address and address.is_interface else None
        self._is_pinned, self._ips = is_pinned or bool(self.interface), list[str]()
        if address and not self.interface:
            with contextlib.suppress(OSError):
                self._ips = [each[0] for each in resolve(address)]
        if not (is_ip(host) or is_loopback(host)):  # Debian gives a computer's own name a loopback address
            self._ips = [ip for ip in self._ips if not is_loopback(ip)]

    @property
    def is_loopback(self) -> bool:
        """Whether only this computer can reach it."""
        return any(map(is_loopback, self._ips))

    def binding(self, peer_ips: list[str]) -> Binding | None:
        """Where to bind now; None while a pinned interface has no address.

        An address that is not this computer's, such as a router's that forwards the port, stands for every address.
        """
        if self.is_loopback:
            return Binding(self._ips[0], self._port)
        if found := next(((ip, name) for ip in self._ips if (name := interface_with(ip))), None):
            ip, self.interface = found
        else:
            families = set(map(family_of, self._ips or peer_ips or ["0.0.0.0"]))
            of_interface = own_addresses().get(self.interface or "", [])
            ip = next((each for each in of_interface if family_of(each) in families), "")
        if self._is_pinned and self._ips and not (ip or self._port):  # it names no router, as nobody calls it
            return None
        # An address on the loopback interface, as a server may have, is reached by way of the others.
        if not (self._is_pinned and self.interface) or self.interface == interface_with("127.0.0.1"):
            return Binding(ip, self._port)
        if ip and sys.platform == "linux":
            with contextlib.suppress(OSError):
                return Binding(ip, self._port, self.interface, socket.if_nametoindex(self.interface))
        return Binding(ip, self._port) if ip else None


def open_socket(binding: Binding) -> socket.socket:
    """A bound socket that never blocks. It is not connected, as one that is loses datagrams after its peer was away."""
    takes_both = not binding.ip and socket.has_dualstack_ipv6()
    opened = socket.socket(socket.AF_INET6 if takes_both else family_of(binding.ip), socket.SOCK_DGRAM)
    try:
        if takes_both:
            opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        if binding.device and sys.platform == "linux":
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, binding.device.encode())
        for wish in (
            (socket.IPPROTO_IP, socket.IP_TOS, _EXPEDITED),
            (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, _EXPEDITED),
            (socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER),
        ):
            with contextlib.suppress(OSError):
                opened.setsockopt(*wish)
        address = resolve(Address(binding.ip, binding.port))[0] if binding.ip else ("", binding.port)
        try:
            opened.bind(address)
        except OSError as error:
            if not (
                error.errno == errno.EADDRINUSE and is_loopback(binding.ip) and _is_virtual(opened, binding)
            ):
                raise
        opened.setblocking(False)
    except BaseException:
        opened.close()
        raise
    return opened


def _is_virtual(opened: socket.socket, taken: Binding) -> bool:
    """Whether `radio virtual udp` holds this side's port. It then forwards that port to this socket."""
    opened.bind((taken.ip, 0))
    opened.sendto(VIRTUAL, taken[:2])
    has_answer = select.select([opened], [], [], _VIRTUAL_TIMEOUT)[0]
    return bool(has_answer) and opened.recv(len(VIRTUAL) + 1) == VIRTUAL
