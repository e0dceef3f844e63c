"""Apply a message from the journal. This happens when it arrives, and again during recovery."""

import logging
import sqlite3
from collections.abc import Callable
from typing import NamedTuple

import msgspec
from zstandard import ZstdError

from monitor.core.events import AnyEvent
from monitor.core.observation import Arrival
from monitor.core.state import MonitorState
from monitor.inputs.payloads.native import Receipt, Rejection, decode
from monitor.store.codec import Message

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    accepted: int
    rejections: list[Rejection]


def apply_message(
    state: MonitorState,
    message: Message,
    deleted_until: int = 0,
    wanted: Callable[[str], bool] | None = None,
) -> Outcome:
    """Decode the message and apply its events. `wanted` selects connections by their name."""
    received, retained = message.received, message.retained
    receipt = Receipt(
        received, state.policy.max_age, retained, message.clock_is_wrong, deleted_until
    )
    misdated: list[AnyEvent] = []
    try:
        events, rejections = decode(message.payload, receipt, misdated)
        if wanted:
            events = [event for event in events if wanted(event.connection)]
        if message.only_doubts:
            for event in events:
                # It is newer than a status from the same second.
                event.time = int(received) + 1
                state.note_misdated(event, int(received))
            return Outcome(0, [])
        accepted, rejected = state.apply(events, Arrival(received, message.listening_since))
        # A retained message can be of any age, so it does not show that its sender is running.
        for event in () if retained else misdated:
            state.note_misdated(event, int(received))
    except (sqlite3.Error, ZstdError, msgspec.MsgspecError, MemoryError):
        raise
    except Exception:
        # If the error stopped the daemon, the same message would stop it at every restart.
        log.exception("a message could not be applied; please report this as a bug")
        return Outcome(0, [Rejection(0, "internal", "an internal error occurred; see the log")])
    rejections += [Rejection(0, reason, text) for _, reason, text in rejected]
    return Outcome(len(accepted), rejections)
