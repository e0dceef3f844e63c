"""Maps the samples of Prometheus, where each field of a record is a series of its own.

Samples with the same labels and the same stamp are joined into one record. They can arrive in
different requests, so the newest records are remembered. Losing that memory loses at most a
round-trip time, or one reading of running counters, which the next reading makes up for.
"""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from monitor.config.sections.sources import Source
from monitor.inputs.mapping.mapper import Mapped, Selection, rule_for
from monitor.inputs.mapping.records import Record, text_of

_REMEMBERED_RECORDS = 20_000
# The limit grows by this factor once round-trip times arrive. Prometheus sends each shard within
# 5 s, and 100,000 targets that are scraped every 5 s give that many records in that time.
_FACTOR_WITH_MEASUREMENTS = 5

# The source's place, the labels as one text, and the stamp.
_Key: TypeAlias = tuple[int, str, float]


class Series(NamedTuple):
    """`samples` are epoch seconds, each with its value as text."""

    metric: str
    labels: Mapping[str, str]
    samples: list[tuple[float, str]]


def series_in_text(text: str, now: float) -> list[Series]:
    """Read lines as an exporter writes them. Raises ValueError."""
    from prometheus_client.parser import text_string_to_metric_families

    try:
        return [
            Series(each.name, each.labels, [(float(each.timestamp or now), text_of(each.value))])
            for family in text_string_to_metric_families(text)
            for each in family.samples
        ]
    except (ValueError, IndexError):
        raise ValueError('write each line like probe_success{job="a",instance="b"} 1') from None


class Target(NamedTuple):
    """A source that takes a series, and the name and labels of the records that it goes into."""

    name: str
    source: Source
    origin: Record


class MetricSources:
    def __init__(self, sources: Mapping[str, Source], limit: int | None = None) -> None:
        self.sources = sources
        self.selection = Selection(sources, "prometheus")
        self.metrics = {
            rule.field for _, each in self.selection.sources for rule in each.field_rules.values()
        }
        self._recent: OrderedDict[_Key, dict[str, str]] = OrderedDict()
        self._limit = limit or _REMEMBERED_RECORDS
        self._has_measurements = False
        # For each series with a `per` rule: the stamp, the sum and the count of its last reading.
        self._readings: OrderedDict[tuple[int, str], tuple[float, float, float]] = OrderedDict()

    def targets(self, metric: str, labels: Mapping[str, str]) -> list[Target]:
        found = []
        for name, source in self.selection.for_record(Record("", labels, {metric: ""})):
            rule = rule_for(source, metric, labels)
            picked = dict(rule.labels if rule else ())
            shared = {key: text for key, text in sorted(labels.items()) if key not in picked}
            found.append(Target(name, source, Record(source.needed_fields[0], shared, {})))
        return found

    def convert(self, all_series: Iterable[Series], mapped: Mapped) -> None:
        joined: dict[_Key, tuple[Target, dict[str, str]]] = {}
        already_sent: set[_Key] = set()
        for metric, labels, samples in all_series:
            targets = self.targets(metric, labels)
            mapped.unwanted += 0 if targets else len(samples)
            for target in targets:
                identity = repr(target.origin.labels)
                source = target.source
                self._has_measurements |= metric not in source.needed_fields
                for time, text in samples:
                    key = (id(source), identity, time)
                    if key not in joined:
                        joined[key] = (target, self._recent.pop(key, {}))
                        if source.event_type == "frames" and _is_complete(source, joined[key][1]):
                            already_sent.add(key)
                    joined[key][1][metric] = text
        # Running counters must be applied in the order of their stamps.
        for key in sorted(joined, key=lambda key: key[2]):
            (name, source, origin), fields = joined[key]
            if _is_complete(source, fields):
                record = origin._replace(fields=self._with_mean(key, source, fields), time=key[2])
                # Only the first `frames` event of a stamp counts.
                if key not in already_sent:
                    mapped.add(name, source, record)
            if any(rule.field not in fields for rule in source.field_rules.values()):
                self._recent[key] = fields
        limit = self._limit * (_FACTOR_WITH_MEASUREMENTS if self._has_measurements else 1)
        for memory in (self._recent, self._readings):
            while len(memory) > limit:
                memory.popitem(last=False)

    def _with_mean(self, key: _Key, source: Source, fields: dict[str, str]) -> dict[str, str]:
        """Replace a running sum of round-trip times by their mean since the last reading."""
        rule = source.field_rules.get("rtt_ms")
        if rule is None or rule.per is None or rule.field not in fields:
            return fields
        fields = dict(fields)
        try:
            reading = key[2], float(fields.pop(rule.field)), float(fields[rule.per])
        except ValueError:
            return fields
        last = self._readings.pop(key[:2], reading)
        self._readings[key[:2]] = max(last, reading)
        elapsed, total, count = (new - old for new, old in zip(reading, last, strict=True))
        if elapsed > 0 and total >= 0 and count > 0:
            fields[rule.field] = f"{total / count:.9g}"
        return fields


def _is_complete(source: Source, fields: Mapping[str, str]) -> bool:
    return all(each in fields for each in source.needed_fields)
