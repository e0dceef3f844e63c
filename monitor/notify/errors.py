"""The failure of a delivery."""

from monitor.core.errors import AvailmonError


class DeliveryError(AvailmonError):
    """A receiver did not take a message. The text never contains a part of its URL."""
