"""Errors that the user can fix. Any other exception is a bug in availmon."""

from collections.abc import Iterator
from contextlib import contextmanager


class AvailmonError(Exception):
    """An error whose message names the cause and the fix. It is shown without a traceback."""


class UsageError(AvailmonError):
    """Wrong arguments or configuration."""


class InvalidEventError(AvailmonError, ValueError):
    """An event is rejected. `reason` is a short, fixed word that is used as a metric label."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@contextmanager
def reading_option(option: str) -> Iterator[None]:
    """Turn a ValueError into a UsageError that names the option with the bad value."""
    try:
        yield
    except ValueError as error:
        raise UsageError(f"{option}: {error}") from None
