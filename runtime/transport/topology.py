"""Which nodes a scenario has, and whom each sends to."""

from typing import NamedTuple

from runtime.scenario.settings import Settings, sample_path_of
from runtime.transport.messages import Role

_BRIDGES = {Role.CONTROLLER: Role.CONTROLLER_BRIDGE, Role.ACTUATOR: Role.ACTUATOR_BRIDGE}


class NodeAddress(NamedTuple):
    """Where a node listens, and its process if that is known."""

    endpoint: str
    pid: int | None = None


def roles(settings: Settings) -> tuple[Role, ...]:
    """The nodes of a run, the actuator first."""
    return (
        Role.ACTUATOR,
        Role.CONTROLLER,
        *(_BRIDGES.values() if settings.radio.carrier.is_real else [Role.EMULATOR]),
    )


def roles_here(settings: Settings, side: str | None) -> tuple[Role, ...]:
    """The nodes of one side's host; all of them with no side."""
    return (node := Role[side.upper()], _BRIDGES[node]) if side else roles(settings)


def link_end(settings: Settings, node: Role) -> Role:
    """The link's end beside the controller or the actuator."""
    return _BRIDGES[node] if settings.radio.carrier.is_real else Role.EMULATOR


def sample_receiver(settings: Settings) -> Role:
    """The node to which the actuator sends its samples."""
    return link_end(settings, Role.ACTUATOR) if sample_path_of(settings).can_lose else Role.CONTROLLER


def peers(settings: Settings, node: Role) -> set[Role]:
    """The nodes to which this one sends."""
    if node is Role.ACTUATOR:
        return {link_end(settings, node), sample_receiver(settings)}
    if node is Role.CONTROLLER:
        return {link_end(settings, node)}
    return {each for each in _BRIDGES if link_end(settings, each) is node}
