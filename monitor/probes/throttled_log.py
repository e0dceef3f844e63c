"""Rate-limited warnings, for errors that can occur thousands of times a second."""

import logging
import math
import time
from collections.abc import Hashable

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 300


class ThrottledLog:
    """Logs at most one warning in five minutes for each topic.

    Each topic is kept in memory, so the number of topics must be bounded.
    """

    def __init__(self) -> None:
        self._last_logged: dict[Hashable, float] = {}

    def warn(self, topic: Hashable, message: str, *arguments: object) -> None:
        now = time.monotonic()
        if now - self._last_logged.get(topic, -math.inf) >= _REPEAT_SECONDS:
            self._last_logged[topic] = now
            log.warning(message, *arguments)

    def clear(self, topic: Hashable) -> bool:
        """Let the topic's next warning be logged at once. Return whether one had been logged."""
        return self._last_logged.pop(topic, None) is not None
