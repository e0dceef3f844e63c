"""Which connection an event counts for, after renamings and deletions.

An event has a *sent name*. It counts for the connection that owns that name at the event's time.
Normally that is the connection of the same name, and `Names` does not list it.

If a renaming involves a sent name, its events are applied twice: to the owner, and to a hidden
*original* that has only the events with that name. Figures come from the owner. The originals are
read only when the names change again, to build the owners anew. So a renaming can be undone even
after it has joined the events of two senders.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from monitor.core.events import MAX_NAME_LENGTH
from monitor.core.intervals import Interval, clip, union
from monitor.core.times import FOREVER

# This is part of the stored format. It makes the name of an original longer than any real name.
_ORIGINAL = "events sent as".ljust(MAX_NAME_LENGTH)


def original_name(sent: str) -> str:
    return _ORIGINAL + sent


def sent_name(name: str) -> str:
    """Return the sent name of an original. Any other name stays as it is."""
    return name[MAX_NAME_LENGTH:] or name


def is_original(name: str) -> bool:
    return len(name) > MAX_NAME_LENGTH


class Share(NamedTuple):
    """The events with the name `sent`, from `since` up to `until`, count for `owner`."""

    sent: str
    since: int
    until: int
    owner: str


class Names:
    def __init__(self) -> None:
        self._shares: dict[str, list[Share]] = {}
        # For each owner: the other names that it has a share of.
        self._former: dict[str, set[str]] = {}
        # For each sent name: the periods whose events were deleted, and are rejected.
        self.deleted: dict[str, list[Interval]] = {}

    def listed(self) -> set[str]:
        """Return every name whose events need more than the usual handling."""
        return {*self._shares, *self._former, *self.deleted}

    def has_original(self, sent: str) -> bool:
        return sent in self._shares or sent in self._former

    def shares_in(self, sent: str) -> list[Share]:
        """Return the shares of a sent name. They are in order, and cover all time."""
        return self._shares.get(sent) or [Share(sent, 0, FOREVER, sent)]

    def shares_of(self, owner: str) -> list[Share]:
        names = sorted({owner, *self._former.get(owner, ())})
        return [each for sent in names for each in self.shares_in(sent) if each.owner == owner]

    def owner(self, sent: str, time: float = FOREVER) -> str:
        """Without a time, return the owner of new events."""
        shares = self.shares_in(sent)
        return next((each for each in shares if time < each.until), shares[-1]).owner

    def former_names(self, owner: str) -> list[str]:
        """Return the other names whose new events count for this connection."""
        return sorted(each for each in self._former.get(owner, ()) if self.owner(each) == owner)

    def all_former_names(self) -> set[str]:
        """Return the names that no connection has any more."""
        return {sent for sent in self._shares if self.owner(sent) != sent}

    def deleted_until(self, sent: str, time: float) -> int | None:
        """Return the end of the deleted period that contains this time, if there is one."""
        periods = self.deleted.get(sent, ())
        return next((until for since, until in periods if since <= time < until), None)

    def rename(self, old: str, new: str, time: int) -> None:
        if self.owner(new) not in (old, new):
            self.reuse(new, time)
        for share in self.shares_of(old):
            self._give(share._replace(owner=new))

    def reuse(self, name: str, since: int) -> None:
        """From `since` on, the events with a former name count for a connection of that name."""
        self._give(Share(name, since, FOREVER, name))

    def delete(self, name: str, until: int) -> None:
        """Reject the connection's events from before `until`, and end its renamings."""
        for share in self.shares_of(name):
            period = clip([(share.since, share.until)], 0, until)
            self.deleted[share.sent] = union([*self.deleted.get(share.sent, ()), *period])
            self._give(share._replace(owner=share.sent))

    def _give(self, new: Share) -> None:
        sent, old = new.sent, self.shares_in(new.sent)
        for owner in {each.owner for each in old} - {sent}:
            self._former[owner].remove(sent)
            if not self._former[owner]:
                del self._former[owner]
        shares = list(_joined(sorted([new, *_outside(old, new.since, new.until)])))
        self._shares.pop(sent, None)
        for owner in {each.owner for each in shares} - {sent}:
            self._shares[sent] = shares
            self._former.setdefault(owner, set()).add(sent)


def _outside(shares: list[Share], since: int, until: int) -> Iterator[Share]:
    for each in shares:
        if each.since < since:
            yield each._replace(until=min(each.until, since))
        if each.until > until:
            yield each._replace(since=max(each.since, until))


def _joined(shares: list[Share]) -> Iterator[Share]:
    for _, group in groupby(shares, lambda each: each.owner):
        same_owner = list(group)
        yield same_owner[0]._replace(until=same_owner[-1].until)
