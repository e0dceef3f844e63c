"""Errors that the user can mend. Any other exception is a bug of ours."""


class AvailmonError(Exception):
    """The message names the cause and the mend, and is shown without a traceback."""


class UsageError(AvailmonError):
    """Wrong arguments or configuration."""


class InvalidEventError(AvailmonError, ValueError):
    """One event cannot be taken. `reason` is a short, fixed word, fit for a metric label."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
