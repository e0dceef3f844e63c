"""Reads a period from Prometheus in slices, whose length follows the number of samples."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from monitor.config.sections.sources import Source
from monitor.core.errors import AvailmonError
from monitor.core.events import Loopback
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


class History:
    """`selector` is PromQL such as `{job="icmp"}`, and limits the series that are read."""

    def __init__(self, client: Client, sources: Mapping[str, Source], selector: str) -> None:
        self._client, self._selector = client, selector
        self._sources = MetricSources(sources)
        used = [source for _, source in self._sources.selection.sources]
        # Round-trip times are not read, because no figure needs them.
        self.metrics = sorted({metric for source in used for metric in source.needed_fields})
        self._budget = _SLICE_SAMPLES if all(map(_can_be_thinned, used)) else MAX_RECORDS
        self._thinners: dict[tuple[int, str], Thinner] = {}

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
            for metric in self.metrics
            for series in self._client.samples(metric + self._selector, start, end, max_bytes)
        ]

    def _mapped(self, found: list[tuple[str, RawSeries]]) -> Mapped:
        mapped, to_join = Mapped(), []
        for metric, series in found:
            labels = {
                key: text for key, text in series.labels.items() if key != "__name__" and text
            }
            targets = self._sources.targets(metric, labels)
            if all(_can_be_thinned(target.source) for target in targets):
                for target in targets:
                    self._thin(target, series, mapped)
            else:
                texts = map(text_of, series.values.tolist())
                samples = list(zip(series.times.tolist(), texts, strict=True))
                to_join.append(Series(metric, labels, samples))
        self._sources.convert(to_join, mapped)
        return mapped

    def _thin(self, target: Target, series: RawSeries, mapped: Mapped) -> None:
        """Map each distinct value once. The result does not depend on the time."""
        name, source, origin = target
        values = np.unique(series.values)
        results = np.full(len(values), STALE, np.int8)
        key = (id(source), repr(origin.labels))
        for index, value in enumerate(values.tolist()):
            one = Mapped(rejections=mapped.rejections)
            one.add(name, source, origin._replace(fields={origin.name: text_of(value)}, time=0))
            for event in one.events:
                assert isinstance(event, Loopback)
                results[index] = STALE if event.sample_stale else ANSWERED if event.ok else FAILED
                if key not in self._thinners:
                    self._thinners[key] = Thinner(event)
        if thinner := self._thinners.get(key):
            mapped.events += thinner.add(series.times, results[values.searchsorted(series.values)])


def _can_be_thinned(source: Source) -> bool:
    needed = [key for key in source.field_rules if not source.is_optional(key)]
    return source.gives_samples and needed == ["ok"]
