"""Why the actuator switches a plant off."""

from runtime.errors import FadeloopError
from runtime.recording.feed import FaultKind


class Stopped(Exception):
    """The run was asked to stop, and nothing is wrong."""


class Trip(FadeloopError):
    """A reason to stop the motor."""

    kind: FaultKind | None = None


class Fall(Trip):
    """The plant left its limits while the link was in charge. Nothing is broken."""

    kind = "limit"

    def __init__(self, how: str, *, of_pendulum: bool = False) -> None:
        super().__init__(f"the pendulum fell: {how}" if of_pendulum else how)
        self.how = how


class SuspectedFault(Trip):
    """A trip for something that may be broken, though a hand on the pendulum would look the same."""


class SilentLink(Trip):
    """The link has timed out: no command, or no sample, has got through for too long. The plant itself is sound."""

    kind = "silent_link"

    def __init__(self, what: str, *, law_is_quiet: bool = False) -> None:
        self.how, self.law_is_quiet = f"silent link: {what}", law_is_quiet
        super().__init__(self.how)
