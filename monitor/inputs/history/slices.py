"""Reads a period from Prometheus in slices, whose length follows the number of samples."""

import json
from collections.abc import Callable, Iterator, Mapping
from typing import TypeAlias

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from monitor.config.sections.source_rules import FromField
from monitor.config.sections.sources import Source
from monitor.core.errors import AvailmonError
from monitor.core.events import Loopback
from monitor.core.rules import Rules
from monitor.core.times import DAY
from monitor.inputs.history.client import Client, RawSeries, SliceTooLargeError
from monitor.inputs.history.thinning import ANSWERED, FAILED, STALE, Thinner
from monitor.inputs.mapping.mapper import Mapped
from monitor.inputs.mapping.metrics import MetricSources, Series, Target
from monitor.inputs.mapping.records import MAX_RECORDS, text_of

_FIRST_SLICE, _LONGEST_SLICE = 600, 2 * DAY
# Prometheus's limit is 50 million samples for a query.
_SLICE_SAMPLES = 1_000_000
_MAX_BYTES_PER_SAMPLE = 64

# The place of a source, and the labels of a record as one text.
_Key: TypeAlias = tuple[int, str]


class History:
    """`selector` is PromQL such as `{job="icmp"}`, and limits the series that are read."""

    def __init__(
        self,
        client: Client,
        sources: Mapping[str, Source],
        selector: str,
        rules_for: Callable[[str], Rules],
    ) -> None:
        self._client, self._rules_for = client, rules_for
        self._sources = MetricSources(sources)
        used = [source for _, source in self._sources.selection.sources]
        self.metrics = sorted({metric for source in used for metric in source.needed_fields})
        rules = [rule for source in used for rule in source.field_rules.values()]
        self._queries = {
            metric: _query(metric, [rule for rule in rules if rule.field == metric], selector)
            for metric in sorted({rule.field for rule in rules})
        }
        self._budget = _SLICE_SAMPLES if all(map(_can_be_thinned, used)) else MAX_RECORDS
        self._thinners: dict[_Key, Thinner] = {}

    def read(self, start: int, end: int, progress: Callable[[int], None]) -> Iterator[Mapped]:
        """Yield the events of each slice. `progress` gets the time that has been reached."""
        length, longest = _FIRST_SLICE, _LONGEST_SLICE
        while start < end:
            until = min(end, start + length)
            try:
                found = self._fetch(start, until)
            except SliceTooLargeError as error:
                if until - start == 1:
                    raise AvailmonError(
                        f"{error}, even for one second; read fewer series with --selector"
                    ) from None
                length = longest = (until - start) // 2
                continue
            count = sum(len(series.times) for _, series in found)
            yield self._mapped(found)
            progress(start := until)
            # The limit is tried again slowly, because it may have applied to a busy period only.
            longest = min(_LONGEST_SLICE, longest + longest // 16 + 1)
            length = max(1, min(4 * length, longest, length * self._budget // max(1, count)))
        for thinner in self._thinners.values():
            yield Mapped([*thinner.finish()])

    def _fetch(self, start: int, end: int) -> list[tuple[str, RawSeries]]:
        max_bytes = max(self._budget, _SLICE_SAMPLES // 4) * _MAX_BYTES_PER_SAMPLE
        return [
            (metric, series)
            for metric, query in self._queries.items()
            for series in self._client.samples(query, start, end, max_bytes)
        ]

    def _mapped(self, found: list[tuple[str, RawSeries]]) -> Mapped:
        mapped, to_join = Mapped(), []
        to_thin: dict[_Key, tuple[Target, dict[str, RawSeries]]] = {}
        joined: set[_Key] = set()
        # The verdicts come first, because a round-trip time goes the way of its verdict.
        for metric, series in sorted(found, key=lambda each: each[0] not in self.metrics):
            labels = {
                key: text for key, text in series.labels.items() if key != "__name__" and text
            }
            targets = {_key(target): target for target in self._sources.targets(metric, labels)}
            if joined.isdisjoint(targets) and all(
                _can_be_thinned(t.source) for t in targets.values()
            ):
                for key, target in targets.items():
                    to_thin.setdefault(key, (target, {}))[1][metric] = series
            else:
                joined.update(targets)
                texts = map(text_of, series.values.tolist())
                samples = list(zip(series.times.tolist(), texts, strict=True))
                to_join.append(Series(metric, labels, samples))
        for target, by_metric in to_thin.values():
            if target.origin.name in by_metric:
                self._thin(target, by_metric, mapped)
        self._sources.convert(to_join, mapped)
        return mapped

    def _thinner(self, template: Loopback, fields: list[str]) -> Thinner:
        """Limits on delay and loss apply to each sample, so those samples cannot be joined."""
        rules = self._rules_for(template.connection).loopback
        joins = rules.max_delay is None and rules.max_loss is None
        if not joins:
            self._budget = MAX_RECORDS
        return Thinner(template, fields, joins)

    def _thin(self, target: Target, by_metric: Mapping[str, RawSeries], mapped: Mapped) -> None:
        """Map each distinct value once. The result does not depend on the time."""
        name, source, origin = target
        series, key = by_metric[origin.name], _key(target)
        rules = {field: rule for field, rule in source.field_rules.items() if field != "ok"}
        values = np.unique(series.values)
        results = np.full(len(values), STALE, np.int8)
        for index, value in enumerate(values.tolist()):
            one = Mapped(rejections=mapped.rejections)
            one.add(name, source, origin._replace(fields={origin.name: text_of(value)}, time=0))
            for event in one.events:
                assert isinstance(event, Loopback)
                results[index] = STALE if event.sample_stale else ANSWERED if event.ok else FAILED
                if key not in self._thinners:
                    sent = 0 if source.counts_no_packets else None
                    template = replace(event, rtt_ms=None, packets_sent=sent)
                    self._thinners[key] = self._thinner(template, list(rules))
        if thinner := self._thinners.get(key):
            measured = np.empty((len(series.times), len(rules)))
            for column, rule in enumerate(rules.values()):
                measured[:, column] = _values_at(series.times, by_metric.get(rule.field), rule)
            verdicts = results[values.searchsorted(series.values)]
            mapped.events += thinner.add(series.times, verdicts, measured)


def _key(target: Target) -> _Key:
    return id(target.source), repr(target.origin.labels)


def _query(metric: str, rules: list[FromField], selector: str) -> str:
    """Ask only for the series that the rules pick, such as one of the three phases of a ping."""
    shared = sorted(set.intersection(*(set(rule.labels) for rule in rules)))
    matchers = "".join(f"{key}={json.dumps(text, ensure_ascii=False)}," for key, text in shared)
    return f"{metric}{{{matchers}{selector[1:] or '}'}" if matchers else metric + selector


def _values_at(
    times: NDArray[np.float64], series: RawSeries | None, rule: FromField
) -> NDArray[np.float64] | float:
    """Return the values that have these stamps, and NaN where the series has no usable one."""
    if series is None:
        return np.nan
    places = series.times.searchsorted(times).clip(max=len(series.times) - 1)
    values = series.values[places] * (1 if rule.times is None else rule.times)
    return np.where((series.times[places] == times) & np.isfinite(values), values, np.nan)


def _can_be_thinned(source: Source) -> bool:
    """Whether one metric gives the verdict, and all others are plain numbers for times."""
    rules = source.field_rules
    counts = [key for key in source.rules if key.startswith("packets_")]
    return (
        source.gives_samples
        and "ok" in rules
        and counts == ["packets_sent"] * source.counts_no_packets
        and all(key == "ok" or (key.endswith("_ms") and not rules[key].values) for key in rules)
    )
