"""The failure of a delivery."""

from monitor.core.errors import AvailmonError

# The attempts for a message that was refused because of its content or its address.
ATTEMPTS_WHEN_REFUSED = 5


class DeliveryError(AvailmonError):
    """A receiver did not take a message. The text never contains a part of its URL.

    `max_attempts` is set if more attempts than that are not likely to help.
    """

    def __init__(self, cause: str, max_attempts: int | None = None) -> None:
        super().__init__(cause)
        self.max_attempts = max_attempts
