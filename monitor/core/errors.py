"""Errors that the user can mend. Any other exception is a bug of ours."""

from collections.abc import Iterator
from contextlib import contextmanager


class AvailmonError(Exception):
    """The message names the cause and the mend, and is shown without a traceback."""


class UsageError(AvailmonError):
    """Wrong arguments or configuration."""


class InvalidEventError(AvailmonError, ValueError):
    """One event cannot be taken. `reason` is a short, fixed word, fit for a metric label."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@contextmanager
def reading_option(option: str) -> Iterator[None]:
    """Turn a value that cannot be read into a usage error that names where it was given."""
    try:
        yield
    except ValueError as error:
        raise UsageError(f"{option}: {error}") from None
