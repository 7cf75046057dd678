"""Why the other side does not answer, as far as one side can know."""

import errno
import socket
import sys
from typing import Literal, NamedTuple

from channel_emulator.carrier.udp.interfaces import family_of
from channel_emulator.carrier.udp.session import Session, SocketAddress
from runtime.scenario.endpoints import Address

_KNOCK_TIMEOUT = 3.5  # seconds; the search for a neighbour that is off takes three
_ALL_ERRORS = {socket.AF_INET: (socket.IPPROTO_IP, 11), socket.AF_INET6: (socket.IPPROTO_IPV6, 25)}  # RECVERR
_START_IT = "Start `fadeloop radio check`, `radio survey` or `run` there, with --side"


class Silence(NamedTuple):
    """A cause, and a sentence with its cure."""

    cause: Literal["interface", "side", "key", "blocked", "name", "unreachable", "absent", "unknown"]
    text: str


def explain_silence(
    session: Session, peer: Address | None, targets: list[SocketAddress], send_error: OSError | None
) -> Silence:
    """The likeliest cause. It may take some seconds. `targets` are the addresses that were found for the `peer`."""
    if session.caller:
        return Silence(
            "blocked",
            f"the other side's calls come from {session.caller[0]}, but our answers do not reach it. Check the "
            "firewalls. On a computer with several interfaces, give the address at which it is called.",
        )
    if session.stranger and session.hears_own_side:
        return Silence(
            "side",
            f"this side hears its own calls, from {session.stranger[0]}. The two addresses in [radio] may be swapped, "
            "or this computer needs the other --side.",
        )
    if session.stranger:
        return Silence(
            "key",
            f"{session.stranger[0]} calls with another key. Run `fadeloop keys` only once, and copy its radio.key "
            "to the other computer. Several paths must also be listed in the same order on both.",
        )
    if peer is None:
        return Silence(
            "unknown",
            f"nobody has called. The other side is not running, or a firewall blocks this UDP port. {_START_IT}.",
        )
    if not targets:
        return Silence("name", f"the name {peer.host} is not found. Check it, or give the IP address.")
    error = send_error if send_error and len(targets) == 1 else _knock(targets[0])
    if error and error.errno == errno.EPERM:
        return Silence(
            "blocked", f"this computer's firewall forbids datagrams to {peer}. Allow that UDP port."
        )
    if isinstance(error, ConnectionError):
        return Silence(
            "absent",
            f"that computer is up, but nothing listens at {peer}. {_START_IT}. "
            "If one runs already, a firewall rejects the port.",
        )
    if error:
        return Silence(
            "unreachable",
            f"{peer} cannot be reached ({error.strerror}). Check the address, that both computers are on the network, "
            "and that no firewall rejects the port.",
        )
    return Silence(
        "unknown",
        f"{peer} neither answers nor refuses. A firewall may drop that UDP port, the computer may be off, or its key "
        "may differ. Run `fadeloop radio check` there at the same time: it sees a wrong key, if our calls arrive.",
    )


def _knock(target: SocketAddress) -> OSError | None:
    """The network's complaint about an empty datagram, if it makes one. Only a connected socket is told."""
    try:
        with socket.socket(family_of(target[0]), socket.SOCK_DGRAM) as trial:
            trial.settimeout(_KNOCK_TIMEOUT)
            if sys.platform == "linux":  # which otherwise keeps a missing host to itself
                trial.setsockopt(*_ALL_ERRORS[trial.family], 1)
            trial.connect(target)
            trial.send(b"")
            trial.recv(1)
    except OSError as error:
        return None if isinstance(error, TimeoutError) else error
    return None
