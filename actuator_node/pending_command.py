"""What the actuator has heard of one sample and its command. It waits in the command queue. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass

from runtime.transport.messages import Arrivals, Frame, Idle, Message


@dataclass(slots=True)
class PendingCommand:
    """A command that the actuator is waiting for. It is made when the sample goes out."""

    sent_at: float = 0.0
    answered: bool = False  # a frame or a notice of loss has arrived
    frame: Frame | None = None
    latency: float | None = None
    arrivals: Arrivals | None = None
    withheld: bool = False  # there is no command, and that is not the link's doing
    is_late: bool = False  # on a real link: there is a sign that it was held up, and not lost
    sampled: bool | None = None

    @property
    def command(self) -> Sequence[float]:
        """The command's inputs; empty unless they have arrived."""
        return self.frame.u if self.frame else ()

    def take(self, message: Message, now: float | None) -> bool:
        """Note a message about this command. Only the first frame counts: True if this is it, and it holds a command.

        `now` is None in lockstep. There a frame that is in time comes at once, and its own delay is its latency.
        """
        if type(message) is Arrivals:
            self.arrivals = message
        elif type(message) is Frame and not self.answered:
            self.frame, self.answered = message, True
            self.latency = message.delay if now is None else now - self.sent_at
            return bool(message.u)
        elif type(message) is Idle and now is None:
            self.answered = True
        return False


# It stands for a tick whose command was cancelled, or would have come from a sample before the hand-over.
NOTHING_DUE = PendingCommand(answered=True, withheld=True)
