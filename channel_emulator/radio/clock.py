"""The one clock of the serial radios and the virtual ones. Tests replace these functions, to skip idle waits."""

import time


def now() -> float:
    """Monotonic seconds."""
    return time.monotonic()


def sleep(seconds: float) -> None:
    """Let so much time pass."""
    time.sleep(seconds)


def is_before(deadline: float) -> bool:
    """The test of a loop that polls for an answer. Its caller has nothing to do until one comes."""
    return now() < deadline
