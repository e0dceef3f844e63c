"""Warnings for what may happen thousands of times a second."""

import logging
import math
import time
from collections import Counter
from collections.abc import Hashable

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 300
# Why an attempt or a poll gave no evidence.
UNKNOWN_REASONS = ("stall", "overflow", "send", "unresolved", "snmp")


class ThrottledLog:
    def __init__(self) -> None:
        self.unknown = Counter(dict.fromkeys(UNKNOWN_REASONS, 0))
        self._told: dict[Hashable, float] = {}

    def warn(self, topic: Hashable, message: str, *arguments: object) -> None:
        """At most once in five minutes for each topic, of which there must be a bounded number."""
        now = time.monotonic()
        if now - self._told.get(topic, -math.inf) >= _REPEAT_SECONDS:
            self._told[topic] = now
            log.warning(message, *arguments)

    def clear(self, topic: Hashable) -> bool:
        """The trouble is over. True if it had been told."""
        return self._told.pop(topic, None) is not None
