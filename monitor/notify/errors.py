"""The failure of a delivery."""

from collections.abc import Collection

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


class PartlyDeliveredError(DeliveryError):
    """A mail server accepted some addresses only. Another attempt would send them another copy.

    `refused` has the addresses that the server refused within a message that it accepted.
    """

    def __init__(self, cause: str, refused: Collection[str]) -> None:
        super().__init__(f"only some addresses got the mail: {cause}", max_attempts=1)
        self.refused = {address.lower() for address in refused}
