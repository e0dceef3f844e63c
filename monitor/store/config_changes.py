"""Enter a changed configuration in the record, if the change can affect figures.

This runs in the daemon's event loop. So it compares the stored JSON as text, decodes only the
entries that differ, and stops when it has found more changes than a person would read.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec

from monitor.config import Config
from monitor.config.sections.holidays import as_written, holiday_dates
from monitor.config.sections.rules import RuleKeys
from monitor.core.accounting.windows import limits_of
from monitor.core.times import FOREVER
from monitor.store.record import Decision

CONFIGURATION = "configuration"
AUTHOR = "daemon"

_WITHOUT_EFFECT = ("store", "ingest", "metrics", "labels")
_NO_LABELS = {"labels": None}
_WITH_ENTRIES = ("connections", "services", "groups", "populations", "contracts")
_PERCENTAGES = ("availability", "min_coverage", "loss")
_MAX_CHANGES = 100
_MAX_NAMES = 10_000
_MAX_VALUE_LENGTH = 300
_MOST_IN_SUMMARY = 3
_FRACTION = re.compile(r'"([0-9]{1,20})/([0-9]{1,20})"')
# JSON escapes that are valid, or else half of a surrogate pair, which msgspec refuses.
_ESCAPE = re.compile(r"(\\\\|\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f]..")

_raw_keys = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_raw_items = msgspec.json.Decoder(list[msgspec.Raw]).decode


class Change(NamedTuple):
    """A setting with two values, as text. A value is None where the setting is absent.

    `place` is the section, with the name of the entry unless that is a connection or service.
    """

    place: str
    setting: str
    old: str | None
    new: str | None
    since: int | None = None
    until: int | None = None

    @property
    def key(self) -> str:
        return ".".join(filter(None, (self.place, self.setting)))

    def __str__(self) -> str:
        if self.old is None:
            return f"{self.key} set to {self.new}"
        if self.new is None:
            return f"{self.key} removed (it was {self.old})"
        return f"{self.key} changed from {self.old} to {self.new}"


def configuration_entry(old: Config | None, new: Config, now: int) -> Decision | None:
    """Return None if no figure can change. `old` is None at the first start."""
    names_of: dict[Change, list[str]] = {}
    count, is_complete = 0, True
    for change, names in _changes(old, new, now) if old else ():
        count += len(names)
        if names_of and (count > _MAX_NAMES or len(names_of) == _MAX_CHANGES):
            is_complete = False
            break
        names_of.setdefault(change, []).extend(names)
    if not names_of:
        return None
    summary = "; ".join(map(str, [*names_of][:_MOST_IN_SUMMARY]))
    if len(names_of) > _MOST_IN_SUMMARY or not is_complete:
        summary += "; and more"
    affected = {name for names in names_of.values() for name in names}
    starts, ends = [each.since for each in names_of], [each.until for each in names_of]
    changes = [change._asdict() | {"names": names} for change, names in names_of.items()]
    return Decision(
        CONFIGURATION,
        f"Loaded another configuration: {summary}.",
        now,
        AUTHOR,
        since=min(filter(None, starts)) if is_complete and all(starts) else None,
        until=max(filter(None, ends)) if is_complete and all(ends) else None,
        names=tuple(sorted(affected)) if is_complete and "*" not in affected else ("*",),
        details={"changes": changes, "is_complete": is_complete},
    )


def changes_in(entry: Decision) -> Iterator[tuple[Change, Sequence[str]]]:
    """Yield the changes that an entry lists, each with its names or globs."""
    for fields in entry.details["changes"]:
        yield Change(*(fields[key] for key in Change._fields)), fields["names"]


def _changes(old: Config, new: Config, now: int) -> Iterator[tuple[Change, Sequence[str]]]:
    # This release writes both texts, so a key that an earlier release did not store is in both.
    before, after = _sections(old), _sections(new)
    # The largest section is the last, so that its changes do not hide the others.
    for section in sorted(after, key=lambda section: len(after[section])):
        texts = before[section], after[section]
        if section in _WITHOUT_EFFECT or texts[0] == texts[1]:
            continue
        if section == "maintenance":
            yield from _maintenance_changes(old, new, *map(_raw_items, texts))
        elif section in _WITH_ENTRIES:
            yield from _entry_changes(section, *map(_raw_keys, texts), now=now)
        else:
            values = map(msgspec.json.decode, texts)
            yield from ((change, ["*"]) for change in _differences(section, "", *values, now=now))


def _sections(config: Config) -> dict[str, msgspec.Raw]:
    text = _ESCAPE.sub(lambda match: match[1] or "?", config.to_stored())
    return _raw_keys(_raw_keys(text)["config"])


def _entry_changes(
    section: str, old: Mapping[str, msgspec.Raw], new: Mapping[str, msgspec.Raw], *, now: int
) -> Iterator[tuple[Change, Sequence[str]]]:
    @lru_cache(maxsize=1024)  # many connections have the same settings
    def compared(place: str, *texts: bytes) -> tuple[list[Change], list[str]]:
        entries = [msgspec.json.decode(text) for text in texts]
        if entries[0] | _NO_LABELS == entries[1] | _NO_LABELS:
            return [], []
        listed = (name for entry in entries for name in entry.get("connections", ()))
        return [*_differences(place, "", *entries, now=now)], [*dict.fromkeys(listed)]

    is_measured, absent = section in ("connections", "services"), msgspec.Raw(b"{}")
    for name in {**old, **new}:
        before, after = old.get(name, absent), new.get(name, absent)
        if before != after:
            place = section if is_measured else f"{section}.{name}"
            changes, listed = compared(place, bytes(before), bytes(after))
            for change in changes:
                yield change, _bounded(listed or [name])


def _differences(place: str, path: str, old: Any, new: Any, *, now: int) -> Iterator[Change]:
    """A key with the value null is not the same as no key: it removes what `defaults` sets."""
    if old == new:
        return
    if all(isinstance(each, dict) or each is msgspec.UNSET for each in (old, new)):
        old, new = old or {}, new or {}
        for key in {**old, **new}:
            if path or key not in _WITHOUT_EFFECT:
                values = old.get(key, msgspec.UNSET), new.get(key, msgspec.UNSET)
                yield from _differences(place, f"{path}.{key}".lstrip("."), *values, now=now)
    elif path == "service_hours":
        yield from _hours_changes(place, old, new)
    elif place in ("defaults", "connections", "services") or not _are_blank(old, new):
        # New rules apply only to later events. All other settings also apply to the past.
        is_rule = place in ("defaults", "connections") and (
            path.partition(".")[0] in RuleKeys.__annotations__
        )
        yield Change(place, path, _text(old, path), _text(new, path), now if is_rule else None)


def _hours_changes(place: str, old: Any, new: Any) -> Iterator[Change]:
    """Another version of the `holidays` library can give other dates for the same country."""
    before, after = _without_packed_dates(old), _without_packed_dates(new)
    if before != after:
        yield Change(place, "service_hours", _text(before), _text(after))
        return
    removed, added = set[date](), set[date]()
    for entries in zip(old, new, strict=True):
        earlier, later = (holiday_dates(tuple(each.get("holidays", ()))) for each in entries)
        removed |= earlier - later
        added |= later - earlier
    if removed or added:
        yield Change(place, "service_hours.holidays", _text(sorted(removed)), _text(sorted(added)))


def _without_packed_dates(hours: Any) -> Any:
    if not isinstance(hours, list):
        return hours
    return [
        each | {"holidays": [*map(as_written, each["holidays"])]} if "holidays" in each else each
        for each in hours
    ]


def _are_blank(*values: object) -> bool:
    return all(value in (msgspec.UNSET, None, []) for value in values)


def _maintenance_changes(
    old: Config, new: Config, before: Sequence[msgspec.Raw], after: Sequence[msgspec.Raw]
) -> Iterator[tuple[Change, Sequence[str]]]:
    for config, own, others in ((old, before, after), (new, after, before)):
        unmatched = Counter(map(bytes, others))
        for entry, text in zip(config.maintenance, map(bytes, own), strict=True):
            unmatched[text] -= 1
            if unmatched[text] < 0:
                fields = msgspec.json.decode(text)
                del fields["connections"]
                value = _text({key: each for key, each in fields.items() if each})
                when = entry.maintenance(config.timezone).when
                since, until = (
                    None if abs(limit) == FOREVER else limit for limit in limits_of(when)
                )
                removed, added = (value, None) if own is before else (None, value)
                change = Change("maintenance", "", removed, added, since, until)
                yield change, _bounded(entry.connections)


def _bounded(names: Sequence[str]) -> Sequence[str]:
    return names if len(names) <= _MAX_NAMES else ["*"]


def _text(value: object, path: str = "") -> str | None:
    """Return a stored value in about the form that the configuration file has."""
    if value is msgspec.UNSET:
        return None
    is_percentage = path.rpartition(".")[2] in _PERCENTAGES

    def decimal(fraction: re.Match[str]) -> str:
        if not int(fraction[2]) or 10**14 % int(fraction[2]):
            return fraction[0]
        number = Decimal(fraction[1]) / Decimal(fraction[2])
        return f"{(number * 100).normalize():f}%" if is_percentage else f"{number:f}"

    text = msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
    text = _FRACTION.sub(decimal, text).replace('"', "")
    return text if len(text) <= _MAX_VALUE_LENGTH else f"{text[:_MAX_VALUE_LENGTH]}..."
