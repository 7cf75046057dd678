"""Any value as text that a terminal or a table can show."""


def printable(text: str) -> str:
    """A user's text, without the control characters that a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def figure_text(value: object, digits: int = 6) -> str:
    """A cell of a table."""
    if isinstance(value, list):
        return "[" + ", ".join(figure_text(each, digits) for each in value) + "]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)
