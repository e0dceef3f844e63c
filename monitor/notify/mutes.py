"""Check what an operator asks to mute, and find the mutes of a name."""

from collections.abc import Iterable
from datetime import tzinfo
from fnmatch import fnmatchcase

from monitor.config.parsing.values import duration, parse_name, parse_non_empty
from monitor.core.accounting.globs import GlobSet, is_glob
from monitor.core.errors import UsageError, reading_option
from monitor.core.times import YEAR, format_time, parse_time
from monitor.store.mutes import Mute


def mute_name(value: object, option: str) -> str:
    with reading_option(option):
        name = parse_name("" if value is None else value)
        name.encode()
    return name


def mute_end(length: object, until: object, zone: tzinfo, now: int, prefix: str = "") -> int:
    """Return the end of a mute, from its duration or from a time. Raises UsageError.

    Error messages put `prefix` before the words `duration` and `until`.
    """
    if (length is None) == (until is None):
        raise UsageError(f"give either {prefix}duration, such as 2h, or {prefix}until")
    if length is not None:
        with reading_option(f"{prefix}duration"):
            return now + duration(1, YEAR)(length)
    with reading_option(f"{prefix}until"):
        end = int(parse_time(parse_non_empty(until), zone, now))
        if not now < end <= now + YEAR:
            raise ValueError(f"{format_time(end)} is not within the next year; give a time that is")
    return end


def unmatched_warnings(name: str, known: Iterable[str]) -> list[str]:
    if any(each == name or (is_glob(name) and fnmatchcase(each, name)) for each in known):
        return []
    return [f"no connection or service matches {name!r} yet; check the spelling"]


class MuteIndex:
    def __init__(self, mutes: Iterable[Mute] = ()) -> None:
        self._until = {each.name: each.until for each in mutes}
        self._globs = GlobSet(filter(is_glob, self._until))

    def __bool__(self) -> bool:
        return bool(self._until)

    def muted_until(self, name: str) -> int:
        """Return the latest end of a mute that covers this name, or 0."""
        return max(self._until.get(each, 0) for each in (name, *self._globs.matching(name)))
