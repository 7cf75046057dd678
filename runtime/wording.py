"""Grammar that messages share."""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A count with its noun, such as "1 tick" and "3 ticks"."""
    return f"{count} {noun if count == 1 else plural or f'{noun}s'}"
