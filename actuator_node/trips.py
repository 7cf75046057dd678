"""Why the actuator switches a plant off."""

from runtime.errors import FadeloopError
from runtime.recording.feed import FaultKind


class Stopped(Exception):
    """The run was asked to stop, and nothing is wrong."""


class Trip(FadeloopError):
    """A reason to stop the motor."""

    kind: FaultKind | None = None

    @property
    def how(self) -> str:
        """What happened, without a fall's opening words."""
        return super().__str__()


class Fall(Trip):
    """The plant left its limits while the link was in charge. Nothing is broken."""

    kind = "limit"

    def __init__(self, how: str, *, of_pendulum: bool = False) -> None:
        super().__init__(how)
        self._of_pendulum = of_pendulum

    def __str__(self) -> str:
        return f"the pendulum fell: {self.how}" if self._of_pendulum else self.how


class SuspectedFault(Trip):
    """A trip for something that may be broken, though a hand on the pendulum would look the same."""


class SilentLink(Trip):
    """The link has timed out: no command, or no sample, has got through for too long. The plant itself is sound."""

    kind = "silent_link"

    def __init__(self, what: str, *, law_is_quiet: bool = False) -> None:
        super().__init__(f"silent link: {what}")
        self.law_is_quiet = law_is_quiet
