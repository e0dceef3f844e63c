"""Decoders that turn the payload of an HTTP request or MQTT message into events.

To add a format, write a module with a `decode` function and list it in `DECODERS`.
"""

from importlib import import_module
from typing import Protocol, cast

import msgspec

from monitor.inputs.payloads import native
from monitor.inputs.payloads.native import Decoded, Receipt, Rejection

NATIVE = "application/json"
# The module for each content type. A module is imported when its first payload arrives.
DECODERS = {
    NATIVE: "monitor.inputs.payloads.native",
    "application/x-ndjson": "monitor.inputs.payloads.native",
}


class PayloadDecoder(Protocol):
    def decode(self, payload: bytes, receipt: Receipt) -> Decoded:
        """Return the valid events, with `time` in epoch seconds, and a rejection for each invalid
        one. Bad input must not raise an exception."""


def to_native(payload: bytes, content_type: str, receipt: Receipt) -> tuple[bytes, list[Rejection]]:
    """Return the payload as the journal stores it, and the rejections of the conversion.

    The journal holds only native events, so recovery does not depend on a decoder, or on settings
    that have changed since. A native payload is stored unread and is checked when it is applied.
    """
    module = import_module(DECODERS[content_type])
    if module is native:
        return payload, []
    events, rejections = cast(PayloadDecoder, module).decode(payload, receipt)
    return msgspec.json.encode(events), rejections
