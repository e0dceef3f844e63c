"""Read a file as a series of records with named fields, such as JSON objects or parsed lines."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TypeAlias

from monitor.core.events import EVENT_TYPES, AnyEvent
from monitor.inputs.files.columns import SAMPLE_RECORDS, Columns, Record
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.layout import Layout, find_layout, native_layout
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.rows import RowReader

# A line number, and what starts on that line: a record, the reason why the line cannot be read,
# or a list of events that are already valid.
ScanItem: TypeAlias = tuple[int, Record | str | list[AnyEvent]]
Scan: TypeAlias = Callable[[InputFile], Iterator[ScanItem]]


def read_records(
    file: InputFile,
    context: ImportContext,
    scan: Scan,
    *,
    scan_native: Scan | None = None,
    source: str = "",
) -> Iterator[AnyEvent]:
    """Convert the records that `scan` finds to events, and report those that cannot be read.

    A record's keys are treated like the column names of a table, and its values may be text.
    `scan` is called several times, so it must have no side effects. `scan_native` is a faster
    replacement for it, used if the records are in availmon's own format and no option changes them.
    `source` describes a format that is announced only if the records are not in that own format.
    """

    def records() -> Iterator[Record]:
        return (item for _, item in scan(file) if not isinstance(item, str | list))

    context.warn_of_ping_options(file)
    sample = list(islice(records(), SAMPLE_RECORDS))
    if not _is_native(sample) and any(type(v) is dict for row in sample for v in row.values()):
        scan = partial(_flattened, scan)
    layout = _layout(file, records, context, source)
    reader = RowReader(file.name, layout, records, context)
    is_native = layout == native_layout(ReadOptions())
    for line, item in scan_native(file) if scan_native and is_native else scan(file):
        if isinstance(item, list):
            yield from item
        elif isinstance(item, str):
            reader.skip(line, item)
        elif event := reader.read(line, item):
            yield event
    reader.finish()


def _is_native(sample: list[Record]) -> bool:
    return any("connection" in record and record.get("type") in EVENT_TYPES for record in sample)


def _flattened(scan: Scan, file: InputFile) -> Iterator[ScanItem]:
    """Give each key of an inner object its own column, such as `target.host`."""
    for line, item in scan(file):
        if not isinstance(item, str | list):
            flat: dict[str, object] = {}
            for key, value in item.items():
                inner = value.items() if isinstance(value, dict) else None
                flat |= {key: value} if inner is None else {f"{key}.{k}": v for k, v in inner}
            item = flat
        yield line, item


def _layout(
    file: InputFile, records: Callable[[], Iterator[Record]], context: ImportContext, source: str
) -> Layout:
    options, sample = context.options, list(islice(records(), SAMPLE_RECORDS))
    if not sample or (_is_native(sample) and not options.columns):
        return native_layout(options)
    names = list({name: None for record in sample for name in record})
    layout = find_layout(Columns(file.name, names, records, options), file.stem, context, source)
    # Later records may have fields that the sample does not have.
    unseen = {
        field: columns
        for field, columns in native_layout(options).columns.items()
        if field not in {*names, *layout.constants, *options.columns}
        and (field not in ("ok", "up", "seconds") or layout.kind is None)
    }
    return replace(layout, columns=unseen | dict(layout.columns))
