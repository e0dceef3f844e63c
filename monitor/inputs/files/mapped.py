"""Map the records of a file with the configured sources, as the daemon maps live input."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing

from monitor.core.events import AnyEvent
from monitor.core.times import epoch_seconds
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.diagnostics import MissingResult
from monitor.inputs.files.siblings import Siblings
from monitor.inputs.mapping.mapper import Mapped, wants
from monitor.inputs.mapping.metrics import MetricSources, Series
from monitor.inputs.mapping.records import Record, text_of


def read_mapped(
    name: str,
    context: ImportContext,
    formats: tuple[str, ...],
    scan: Callable[[], Iterable[tuple[int, Record | str]]],
) -> Iterator[AnyEvent] | None:
    """Return None if no source of these formats takes a record, or if --map names a field."""
    sources = {key: each for key, each in context.sources.items() if each.format in formats}
    records = (record for _, record in scan() if isinstance(record, Record))
    if context.options.columns or not sources:
        return None
    if not any(wants(source, record) for record in records for source in sources.values()):
        return None
    context.diagnostics.guess(name, f"mapping it with the sources {', '.join(sources)}", "--config")
    # An answer of Prometheus has one series after the other, and is in memory anyway.
    metrics = MetricSources(sources, sys.maxsize) if "prometheus" in formats else None
    optional = {
        rule.field
        for source in sources.values()
        for key, rule in source.field_rules.items()
        if source.is_optional(key)
    }

    def events() -> Iterator[AnyEvent]:
        with closing(Siblings(optional)) as siblings:
            for _, record in () if metrics else scan():
                if isinstance(record, Record) and len(record.fields) == 1:
                    siblings.add(record)
            yield from joined_events(siblings)

    def joined_events(siblings: Siblings) -> Iterator[AnyEvent]:
        for line, record in scan():
            mapped = Mapped()
            try:
                if isinstance(record, str):
                    raise ValueError(record)
                time = epoch_seconds(text_of(record.time))
            except ValueError as error:
                context.diagnostics.skip(name, line, str(error))
                continue
            if metrics:
                samples = [(time, record.fields[record.name])]
                metrics.convert([Series(record.name, record.labels, samples)], mapped)
            else:
                for key, source in sources.items():
                    if wants(source, record):
                        mapped.add(key, source, siblings.joined(record)._replace(time=time))
            for rejection in mapped.rejections:
                context.diagnostics.skip(name, line, rejection.message)
            context.diagnostics.missing += (
                MissingResult([each.connection], time, time) for each in mapped.doubts[:1]
            )
            yield from mapped.events

    return events()
