"""Why the actuator switches a plant off."""

from runtime.errors import FadeloopError

FELL = "the pendulum fell: "


class Stopped(Exception):
    """Someone asked for the end, and nothing is wrong."""


class Trip(FadeloopError):
    """A reason to stop the motor."""


class Fall(Trip):
    """The plant left its limits while the link was in charge. Nothing is broken."""


class SuspectedFault(Trip):
    """Something may be broken, but a hand on the pendulum would look the same."""


class SilentLink(Trip):
    """No command has come for too long. The plant itself is sound."""
