"""Makes text from users safe to display."""

import re

# A spreadsheet that splits at semicolons starts a new cell after each one, even inside quotes.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])")


def printable(text: str) -> str:
    """Escape control characters, so that a name cannot forge a log line or control a terminal."""
    if text.isprintable():
        return text
    # Allow the zero-width joiners, which Persian and other scripts need, and two harmless spaces.
    return "".join(
        char if char.isprintable() or char in "\u200c\u200d\u00a0\u3000" else ascii(char)[1:-1]
        for char in text
    )


def escape_formula(text: str) -> str:
    """Return the text as a CSV cell that no spreadsheet runs as a formula."""
    return _FORMULA.sub(r"\1'", printable(text))
