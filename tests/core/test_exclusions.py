"""Many maintenance entries give the same calendars as trying every entry on every name."""

from datetime import time
from fnmatch import fnmatchcase
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings

from monitor.core.accounting import exclusions, globs
from monitor.core.accounting.exclusions import Calendar, Exclusions, Maintenance, Once, Weekly
from monitor.core.accounting.globs import GlobSet
from monitor.core.intervals import length, subtract, union
from monitor.core.times import DAY
from tests.core.scenarios import T0, randoms

END = T0 + 70 * DAY
NAMES = ("a", "ab", "b", "ba", "[a]")
HOURS = (Weekly((0, 1, 2, 3, 4), time(8), time(20), ZoneInfo("Europe/Madrid")),)


@pytest.fixture(autouse=True, scope="module")
def small_limits():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exclusions, "_MIN_SHARED_ENTRIES", 2)
        patch.setattr(exclusions, "_MAX_SHARED_PATTERNS", 2)
        patch.setattr(globs, "_MAX_CACHED_POSITIONS", 300)
        yield


@settings(max_examples=200)
@given(randoms)
def test_a_set_of_globs_agrees_with_fnmatch(rng):
    def text(alphabet, longest):
        return "".join(rng.choices(alphabet, k=rng.randint(0, longest)))

    tokens = [*"aab**?[]!-^\\\n", "[ab]", "[!a]", "[]a]", "[!]]", "[a-c]", "[c-a]", "[*]"]
    patterns = {text(tokens, 5) for _ in range(40)}
    glob_set = GlobSet(patterns)
    for name in (text("aaabbc*?[]!-^\\\n", 5) for _ in range(40)):
        expected = sorted(pattern for pattern in patterns if fnmatchcase(name, pattern))
        assert list(glob_set.matching(name)) == expected


def some_entry(rng):
    start = rng.randrange(T0, END)
    when = Once(start, start + rng.choice([60, DAY, 9 * DAY]))
    if rng.random() < 0.2:
        when = Weekly((rng.randrange(7),), time(23), time(rng.randrange(24)), ZoneInfo("UTC"))
    patterns = rng.sample([*NAMES, "*", "*", "a*", "?a", "*b"], rng.randint(1, 2))
    return Maintenance(tuple(patterns), when, rng.choice("xy"))


def plain_calendar(entries, name, hours):
    own = [e for e in entries if any(p == name or fnmatchcase(name, p) for p in e.names)]
    return Calendar(own, hours)


@settings(max_examples=100)
@given(randoms)
def test_shared_calendars_equal_plain_ones_and_show_their_differences(rng):
    old = [some_entry(rng) for _ in range(rng.randint(0, 12))]
    new = [each for each in old if rng.random() < 0.9] + [some_entry(rng)] * rng.randint(0, 1)
    versions = [(entries, rng.choice([(), (), HOURS])) for entries in (old, new)]
    books = [Exclusions(entries, lambda name, own=hours: own) for entries, hours in versions]
    for name in NAMES:
        start, end = sorted(rng.sample(range(T0, END), 2))
        calendars, expected = [book.calendar_for(name) for book in books], []
        for calendar, (entries, hours) in zip(calendars, versions, strict=True):
            windows = plain_calendar(entries, name, hours).with_reasons(start, end)
            expected.append(union(window[:2] for window in windows))
            assert calendar.with_reasons(start, end) == windows
            assert calendar.intervals(start, end) == expected[-1]
            assert calendar.seconds(start, end) == length(expected[-1])
        parts, _ = calendars[0].changed_parts(calendars[1], start, end)
        assert subtract(expected[0], parts) == subtract(expected[1], parts)
