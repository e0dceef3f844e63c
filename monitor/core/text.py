"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot forge a log line or drive a terminal."""
    if text.isprintable():
        return text
    # Scripts such as Persian need the joiners, which print nothing and harm nothing.
    return "".join(
        char if char.isprintable() or char in "\u200c\u200d\u00a0\u3000" else ascii(char)[1:-1]
        for char in text
    )
