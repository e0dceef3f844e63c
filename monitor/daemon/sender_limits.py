"""Takes the events that a sender may not send out of its message, before that is journalled."""

from collections.abc import Callable
from typing import TypeAlias

from monitor.core.events import AnyEvent
from monitor.core.text import printable
from monitor.inputs.mapping.mapper import Mapped
from monitor.inputs.payloads.native import Receipt, Rejection, decode

MaySend: TypeAlias = Callable[[AnyEvent], bool]

_MISDATED = ("future", "too_old")


def allowed_part(mapped: Mapped, may_send: MaySend) -> Mapped:
    part = Mapped([], [*filter(may_send, mapped.doubts)], [*mapped.rejections], mapped.unwanted)
    for event in mapped.events:
        if may_send(event):
            part.events.append(event)
        else:
            message = (
                f"this token may not send events for '{printable(event.connection)}'; "
                "see its names and labels under http.tokens"
            )
            part.rejections.append(Rejection(0, "not_allowed", message))
    return part


def allowed_part_of_payload(payload: bytes, receipt: Receipt, may_send: MaySend) -> Mapped | None:
    """Return None if all events are allowed, so that the payload can be journalled as it is."""
    # The times are checked again when the events are applied, and the result may then differ.
    misdated: list[AnyEvent] = []
    events, rejections = decode(payload, receipt._replace(clock_is_wrong=False), misdated)
    events += misdated
    if all(map(may_send, events)):
        return None
    for event in events:
        if event.time == receipt.time:  # it came without a time
            event.time = None
    invalid = [each for each in rejections if each.reason not in _MISDATED]
    return allowed_part(Mapped(events, rejections=invalid), may_send)
