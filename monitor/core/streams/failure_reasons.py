"""What a stream's source said about its failures. It explains outages, and decides nothing."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec import Struct

from monitor.core.events import AnyEvent, Loopback, Reply, Ses, Status
from monitor.core.rules import MIN_ENTER
from monitor.core.text import printable

MAX_TEXT_LENGTH = 80
# Short failures have their own limit, so that scattered loss cannot displace an outage's reason.
MAX_LONG, MAX_SHORT = 50, 8


class Failure(NamedTuple):
    """Consecutive failures with the same reason."""

    start: int
    end: int
    text: str


def reports_failure(event: AnyEvent) -> bool:
    if isinstance(event, Loopback):
        return not (event.ok or event.sample_stale)
    if isinstance(event, Status):
        return not event.up
    if isinstance(event, Ses):
        return bool(event.ses or event.defect or event.errored_blocks or event.uas_count)
    return not isinstance(event, Reply)


class FailureReasons(Struct, array_like=True, gc=False):
    """The latest failures of one stream, in order. The order of the fields is stored."""

    long: list[Failure] = []
    short: list[Failure] = []
    # Failures that end by this second have been dropped. A replay must not bring them back.
    dropped_until: int = 0

    def add(self, start: int, end: int, text: str, gap: int, is_long: bool = False) -> None:
        """Join the failure with those of the same text that are at most `gap` seconds away."""
        if end <= self.dropped_until:
            return
        text = printable(text[:MAX_TEXT_LENGTH])
        for kept in (self.long, self.short):
            for each in [old for old in kept if old.end + gap >= start and old.text == text]:
                if each.start <= start and end <= each.end:
                    return
                if each.start <= end + gap:
                    start, end = min(start, each.start), max(end, each.end)
                    kept.remove(each)
        kept = self.long if is_long or end - start >= MIN_ENTER else self.short
        kept.append(Failure(start, end, text))
        kept.sort()
        del self.short[:-MAX_SHORT]
        if len(self.long) > MAX_LONG:
            oldest = min(self.long, key=lambda each: each.end)
            self.long.remove(oldest)
            self.dropped_until = max(self.dropped_until, oldest.end)

    def within(self, start: int, end: int) -> list[Failure]:
        return sorted(f for f in (*self.long, *self.short) if f.start < end and start < f.end)


def texts_of(failures: Iterable[Failure]) -> list[str]:
    """Return each reason once, in the order of its first report."""
    return list(dict.fromkeys(each.text for each in sorted(failures)))
