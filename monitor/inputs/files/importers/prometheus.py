"""Import a saved answer of Prometheus's query API."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from statistics import median_low
from typing import Any

from monitor.core.errors import AvailmonError
from monitor.core.events import AnyEvent
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.series import ICMP_DURATION, read_samples
from monitor.inputs.mapping.records import Record, text_of

_ANSWER = re.compile(
    r'\s*\{\s*"(?:status|data)"\s*:.{0,300}"(?:resultType|errorType|result)"', re.S
)
_SPACE = re.compile(r"\s*")


def detect(file: InputFile) -> bool:
    return bool(_ANSWER.match(file.head)) and any(
        key in file.head for key in ('"resultType"', '"errorType"', '"metric"')
    )


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    series = list(_series(file))

    def scan(file: InputFile) -> Iterator[tuple[int, Record]]:
        for name, labels, points in series:
            for time, value in points:
                yield 1, Record(name, labels, {name: text_of(value)}, time)

    names = set()
    for event in read_samples(file, context, scan, ("prometheus",)):
        names.add(event.connection)
        yield event
    if any(name == ICMP_DURATION and _repeats(points) for name, _, points in series):
        context.diagnostics.note(
            "The query repeats samples, because its step is shorter than the scrape interval. "
            "The jitter is therefore too low. A query for the raw samples avoids that."
        )
    # Two replicas scrape at different moments, so their merged samples have no steady interval.
    if any(key.endswith("replica") for _, labels, _ in series for key in labels):
        with suppress(TypeError, ValueError, OverflowError):
            gaps = (b[0] - a[0] for _, _, points in series for a, b in pairwise(points[:100]))
            interval = min(max(1, round(median_low(gaps))), 86400)
            context.diagnostics.stated_intervals |= dict.fromkeys(names, interval)


def _repeats(points: list[tuple[Any, Any]]) -> bool:
    """Two real round-trip times in nanoseconds are hardly ever equal. 0 is a lost probe."""
    pairs = [(a, b) for (_, a), (_, b) in pairwise(points[:1000]) if a != "0"]
    return 10 * sum(a == b for a, b in pairs) > len(pairs)


def _series(file: InputFile) -> Iterator[tuple[str, dict[str, str], list[tuple[Any, Any]]]]:
    """Yield the name, labels and points of each series. The file may hold several answers."""
    with file.open() as opened:
        text = opened.read()
    position = 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            answer, position = json.JSONDecoder().raw_decode(text, space.end())
            if "error" in answer:
                raise AvailmonError(f"{file.name}: the query failed: {str(answer['error'])[:200]}")
            for result in answer["data"]["result"]:
                labels = {key: str(value) for key, value in result["metric"].items()}
                points = [(time, value) for time, value in result["values"]]
                yield labels.pop("__name__", ""), labels, points
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise AvailmonError(
            f"{file.name} is not a complete answer to a range query; save the answer of "
            "/api/v1/query_range, or of /api/v1/query for a range such as probe_success[30d]"
        ) from None
