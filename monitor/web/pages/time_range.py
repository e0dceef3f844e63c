"""The time that a connection's page shows, and the links that zoom and move it."""

from collections.abc import Mapping
from typing import NamedTuple

from monitor.config import Config
from monitor.core.times import DAY, YEAR, format_time, parse_time
from monitor.daemon.snapshot import window_start, windows_of

MIN_SECONDS = 10
_MAX_SECONDS = 10 * YEAR
_ZOOM = 4
_PARTS = 12
_PRESETS = {"5m": 300, "1h": 3600, "24h": DAY, "7d": 7 * DAY, "30d": 30 * DAY, "365d": YEAR}


def presets(config: Config) -> dict[str, int]:
    return dict(sorted((_PRESETS | windows_of(config)).items(), key=lambda each: each[1]))


class TimeRange(NamedTuple):
    """With a `window`, the range ends now and moves with the clock."""

    start: int
    end: int
    now: int
    window: str = ""

    @classmethod
    def between(cls, start: int, end: int, now: int) -> "TimeRange":
        """Move the range as far as needed to make it end by now."""
        seconds = min(max(end - start, MIN_SECONDS), _MAX_SECONDS)
        end = max(min(max(end, start + MIN_SECONDS), now), seconds)
        return cls(end - seconds, end, now)

    @classmethod
    def last(cls, window: str, now: int, config: Config) -> "TimeRange":
        known = presets(config)
        window = window if window in known else next(iter(windows_of(config)))
        return cls(window_start(known[window], now, config), now, now, window)

    @classmethod
    def requested(cls, query: Mapping[str, str], now: int, config: Config) -> "TimeRange":
        """Raises ValueError."""
        if not (query.get("from") or query.get("to")):
            return cls.last(query.get("window", ""), now, config)
        end = int(parse_time(query.get("to") or "now", config.zone, now))
        start = int(parse_time(query["from"], config.zone, now)) if query.get("from") else end - DAY
        if start >= min(end, now):
            raise ValueError("`from` must be before `to`, and in the past")
        return cls.between(start, min(end, now), now)

    @property
    def seconds(self) -> int:
        return self.end - self.start

    @property
    def query(self) -> dict[str, str]:
        if self.window:
            return {"window": self.window}
        return {"from": format_time(self.start), "to": format_time(self.end)}

    def around(self, start: int, end: int) -> "TimeRange":
        """Return a range that shows an outage, and some time on both sides of it."""
        margin = max(30, (end - start) // 2)
        return self.between(start - margin, min(end + margin, self.now), self.now)

    def moves(self) -> list[tuple[str, "TimeRange | None"]]:
        """Return the text of each button and its target, or None if it would change nothing."""
        start, end, seconds = self.start, self.end, self.seconds
        narrow, extra = max(seconds // _ZOOM, MIN_SECONDS), seconds * (_ZOOM - 1) // 2
        first = end - narrow if self.window else (start + end - narrow) // 2
        targets = {
            "← Earlier": (start - seconds // 2, end - seconds // 2),
            "Zoom in": (first, first + narrow),
            "Zoom out": (start - extra, end + extra),
            "Later →": (start + seconds // 2, end + seconds // 2),
        }
        moved = ((text, self.between(*each, self.now)) for text, each in targets.items())
        return [(text, None if each[:2] == self[:2] else each) for text, each in moved]

    def parts(self) -> list["TimeRange"]:
        """Return the range that a click opens, for each of some equal parts of this one."""
        if self.seconds <= MIN_SECONDS:
            return []
        half = max(self.seconds // _PARTS, MIN_SECONDS // 2)
        middles = (self.start + self.seconds * (2 * n + 1) // (2 * _PARTS) for n in range(_PARTS))
        return [self.between(each - half, each + half, self.now) for each in middles]
