"""Write news as JSON for a webhook, or as text for e-mail and chat."""

import secrets
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from heapq import nsmallest
from typing import Any, NamedTuple

import msgspec

from monitor.core.text import printable
from monitor.core.times import DAY, format_time
from monitor.notify.news import CHANGES, Kind, News

# A program must get every change, so a webhook gets further requests for those over this limit.
MAX_JSON_ITEMS = 1000
_MAX_LINES = 20
# Discord takes 2,000 characters, which is the lowest limit of the common chat services.
_MAX_TEXT_CHARACTERS = 1600
_MAX_SUBJECT_CHARACTERS = 150
_UNITS = (("d", DAY), ("h", 3600), ("m", 60), ("s", 1))
# For each kind: the words after one name, and the words after a count. The most urgent is first.
_HEADLINES = {
    Kind.UNAVAILABLE: ("is unavailable", "unavailable"),
    Kind.BREACHED: ("has breached its objective", "in breach"),
    Kind.NO_DATA: ("has no data", "without data"),
    Kind.FLAPPING: ("is flapping", "flapping"),
    Kind.BUDGET_LOW: ("has little downtime budget left", "with little budget left"),
    Kind.AT_RISK: ("may breach its objective", "at risk of a breach"),
    Kind.AVAILABLE: ("is available again", "available again"),
    Kind.DATA_RESUMED: ("has data again", "with data again"),
    Kind.STABLE: ("has stopped flapping", "no longer flapping"),
    Kind.RETIRED: ("is no longer monitored", "no longer monitored"),
}
_URGENCY = {kind: rank for rank, kind in enumerate(_HEADLINES)}
_REMOVED_TEXT = ". A correction has removed the outage"
_TEST_TEXT = "This is a test message from availmon. Nothing has changed."


class Item(NamedTuple):
    """A piece of news, with what the configuration says about its name."""

    news: News
    is_service: bool
    labels: Mapping[str, str]
    causes: Sequence[str] = ()


def compose(kind: str, items: Sequence[Item], now: int, zone: tzinfo) -> Iterator[bytes]:
    """Yield the messages for a receiver of this kind."""
    if kind == "apprise":
        yield msgspec.json.encode((_subject(items), _body(items, zone)))
        return
    changes = [each for each in items if each.news.kind in CHANGES]
    notices = [each for each in items if each.news.kind not in CHANGES]
    if len(notices) > MAX_JSON_ITEMS:
        notices.sort(key=lambda each: _URGENCY[each.news.kind])
    for first in range(0, max(1, len(changes)), MAX_JSON_ITEMS):
        yield _document(
            [_fields(each, "state") for each in changes[first : first + MAX_JSON_ITEMS]],
            [_fields(each, "notice") for each in notices[:MAX_JSON_ITEMS]],
            now,
            omitted=max(0, len(notices) - MAX_JSON_ITEMS),
        )
        notices = []


def compose_test(kind: str, now: int) -> bytes:
    if kind == "apprise":
        return msgspec.json.encode(("availmon: test message", _TEST_TEXT))
    return _document(
        [], [{"notice": Kind.TEST, "since": format_time(now), "text": _TEST_TEXT}], now
    )


def _document(
    changes: Sequence[object], notices: Sequence[object], now: int, omitted: int = 0
) -> bytes:
    return msgspec.json.encode(
        {
            "changes": changes,
            "notices": notices,
            "omitted_notices": omitted,
            "id": secrets.token_hex(16),
            "time": format_time(now),
        }
    )


def _fields(item: Item, kind_field: str) -> dict[str, object]:
    news = item.news
    return {
        "connection": news.name,
        kind_field: news.kind,
        "since": format_time(news.since),
        "kind": "service" if item.is_service else "connection",
        "labels": item.labels,
        **({"causes": item.causes} if news.kind is Kind.UNAVAILABLE else {}),
        **news.details,
    }


def _subject(items: Sequence[Item]) -> str:
    # A name that failed and recovered in the same message counts with its last state.
    latest = {(news.name, news.kind in CHANGES or news.kind): news for news, *_ in items}
    if len(latest) == 1:
        (news,) = latest.values()
        text = f"{printable(news.name)[:_MAX_SUBJECT_CHARACTERS]} {_HEADLINES[news.kind][0]}"
        if seconds := news.details.get("outage_seconds"):
            text += f" after {_duration(seconds)}"
    else:
        counts = Counter(news.kind for news in latest.values())
        parts = (
            f"{counts[kind]:,} {words[1]}" for kind, words in _HEADLINES.items() if counts[kind]
        )
        text = ", ".join(parts)
    return f"availmon: {text}"


def _body(items: Sequence[Item], zone: tzinfo) -> str:
    # The lines of one name stay together and in order, and the most urgent names come first.
    urgency: dict[str, int] = {}
    for news, *_ in items:
        urgency[news.name] = min(_URGENCY[news.kind], urgency.get(news.name, len(_URGENCY)))
    first = nsmallest(_MAX_LINES, items, lambda each: (urgency[each.news.name], each.news.name))
    lines: list[str] = []
    for item in first:
        line = printable(_sentence(item, zone))[:_MAX_TEXT_CHARACTERS]
        if lines and sum(map(len, lines)) + len(line) > _MAX_TEXT_CHARACTERS:
            break
        lines.append(line)
    if omitted := len(items) - len(lines):
        lines.append(f"And {omitted:,} more. See the status page.")
    return "\n".join(lines)


def _sentence(item: Item, zone: tzinfo) -> str:
    name, kind, since, details = item.news
    text = f"{'Service ' * item.is_service}{name} {_HEADLINES[kind][0]}"
    if "text" in details:
        return f"{text}. {details['text']}"
    text += f" since {datetime.fromtimestamp(since, zone):%Y-%m-%d %H:%M:%S %Z}"
    if item.causes:
        text += f" ({', '.join(item.causes)})"
    if kind is Kind.AVAILABLE:
        seconds, excluded = details["outage_seconds"], details["excluded_seconds"]
        text += f". The outage lasted {_duration(seconds)}" if seconds else _REMOVED_TEXT
        text += f", of which {_duration(excluded)} is excluded" if excluded else ""
    elif kind is Kind.FLAPPING:
        text += ". Short outages are not reported until it is stable"
    elif kind is Kind.STABLE:
        text += (
            f". It is {details['last_state']}. Outages not reported: {details['damped_outages']}"
        )
    return f"{text}."


def _duration(seconds: Any) -> str:
    words = []
    for unit, size in _UNITS:
        count, seconds = divmod(seconds, size)
        words += [f"{count}{unit}"] if count else []
    return " ".join(words)
