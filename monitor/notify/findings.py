"""An objective that is breached or soon may be. Each is told once for its period."""

from typing import Any, NamedTuple

from msgspec.structs import replace

from monitor.config import Config
from monitor.core.times import format_time
from monitor.notify.news import Kind, News, Notified


class Finding(NamedTuple):
    """`contract` is empty for the objective of a connection or service, whose period is a month."""

    name: str
    kind: Kind
    contract: str
    start: int
    end: int
    budget: int | None
    budget_left: int | None
    # The end of the period's last outage, or None if the finding is about quality.
    last_outage: int | None
    text: str

    def is_told(self, notified: Notified) -> bool:
        kinds = {
            kind for kind, *period in notified.objectives if period == [self.contract, self.end]
        }
        return self.kind in kinds or (self.kind is Kind.BUDGET_LOW and Kind.BREACHED in kinds)

    def added_to(self, notified: Notified) -> Notified:
        told = (self.kind.value, self.contract, self.end)
        return replace(notified, objectives=(*notified.objectives, told))

    def news(self, now: int) -> News:
        details = {
            "contract": self.contract or None,
            "from": format_time(self.start),
            "to": format_time(self.end),
            "budget_seconds": self.budget,
            "budget_left_seconds": self.budget_left,
            "text": self.text,
        }
        return News(self.name, self.kind, now, details)


def has_objectives(config: Config) -> bool:
    """Return whether any connection or service has an objective, apart from its contracts."""
    entries: tuple[Any, ...] = (
        config.defaults,
        *config.connections.values(),
        *config.services.values(),
    )
    return any(entry.get("objective") for entry in entries)
