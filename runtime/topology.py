"""Which nodes a scenario has, and whom each sends to."""

from runtime.messages import Role
from runtime.settings import Settings


def roles(settings: Settings) -> tuple[Role, ...]:
    return Role.ACTUATOR, Role.CONTROLLER, Role.EMULATOR


def link_of(settings: Settings, node: Role) -> Role:
    """The link's end beside the controller or the actuator."""
    return Role.EMULATOR


def sample_receiver(settings: Settings) -> Role:
    return Role.CONTROLLER


def peers(settings: Settings, node: Role) -> set[Role]:
    if node is Role.ACTUATOR:
        return {link_of(settings, node), sample_receiver(settings)}
    if node is Role.CONTROLLER:
        return {link_of(settings, node)}
    return {Role.CONTROLLER, Role.ACTUATOR}
