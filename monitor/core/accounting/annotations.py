"""Annotations: what an operator has noted about an outage, or about a part of one."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from monitor.core.accounting.exclusions import Maintenance, Once


class Party(StrEnum):
    """Who is responsible for an outage. Only the provider's own outages count."""

    PROVIDER = "provider"
    CUSTOMER = "customer"
    THIRD_PARTY = "third-party"


_REASONS = {
    Party.CUSTOMER: "caused by the customer",
    Party.THIRD_PARTY: "caused by a third party",
}


@dataclass(frozen=True, slots=True)
class Annotation:
    """A note on the connection or service `name`, for the time from `start` up to `end`.

    Unless it `is_part`, that time is a whole outage, as it was known when the annotation was last
    changed. The outage may have continued since, and late events may have moved its edges. So the
    annotation describes every outage that it overlaps, but it never excludes other seconds than
    its own. `opened_at` is when the ticket was opened.
    """

    name: str
    start: int
    end: int
    ticket: str = ""
    cause: str = ""
    note: str = ""
    opened_at: int | None = None
    party: Party = Party.PROVIDER
    is_part: bool = False
    # The outage was still going on at `end`, and the annotation is meant for its rest too.
    is_ongoing: bool = False
    # The number of its first entry in the record. It does not change with the annotation.
    number: int = 0

    def overlaps(self, start: int, end: int) -> bool:
        return self.start < end and start < self.end

    @property
    def description(self) -> str:
        """The ticket, the cause, the responsible party and the note, as far as they are given."""
        parts = (
            self.ticket and f"ticket {self.ticket}",
            self.cause and f"cause: {self.cause}",
            _REASONS.get(self.party),
            self.note and f"note: {self.note}",
        )
        return "; ".join(filter(None, parts))

    @property
    def exclusion(self) -> Maintenance | None:
        """The window that is excluded, if the provider is not responsible."""
        if self.party is Party.PROVIDER:
            return None
        reason = _REASONS[self.party] + f" (ticket {self.ticket})" * bool(self.ticket)
        # A name such as `port[1]` must not match other names as a glob.
        pattern = re.sub(r"[*?[]", r"[\g<0>]", self.name)
        return Maintenance((pattern,), Once(self.start, self.end), reason, is_planned=False)


def exclusions_of(annotations: Iterable[Annotation]) -> list[Maintenance]:
    return [window for each in annotations if (window := each.exclusion)]


def ticket_opened_at(annotations: Iterable[Annotation], start: int, end: int) -> int | None:
    """Return when the first ticket for the outage from `start` to `end` was opened, if known."""
    times = (each.opened_at for each in annotations if each.overlaps(start, end))
    return min((time for time in times if time is not None), default=None)
