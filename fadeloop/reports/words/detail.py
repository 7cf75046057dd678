"""A command prints its answer and what to do about it. The rest waits for --details, and is always in --json."""

from collections.abc import Iterable


class Detail(str):
    """A sentence that the short answer leaves out."""


def in_short(sentences: Iterable[str]) -> list[str]:
    """The sentences of the short answer: all but those marked as `Detail`."""
    return [each for each in sentences if not isinstance(each, Detail)]
