"""Times in words."""


def span_text(seconds: float | None) -> str:
    """A duration as text, in the largest unit of which there are at least two."""
    if seconds is None:
        return "-"
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e3:.3g} ms" if 0 < seconds < 0.1 else f"{seconds:.3g} s"


def length_text(packets: float, rate_hz: float | None) -> str:
    """The length of so many packets: as a duration if their rate is known."""
    return span_text(packets / rate_hz) if rate_hz else f"{packets:,.0f} packets"
