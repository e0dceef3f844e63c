"""Import CSV, TSV and similar tables, as programs and spreadsheets save them."""

from collections.abc import Iterator
from dataclasses import replace

from monitor.core.events import AnyEvent
from monitor.inputs.files.columns import Columns, Record
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers.table_text import Header, find_header, rows
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.layout import find_layout
from monitor.inputs.files.rows import RowReader
from monitor.inputs.files.values import decimal_mark
from monitor.inputs.files.wide_tables import find_wide_table


def detect(file: InputFile) -> bool:
    """Accept every file. If `read` finds no table, it reports that the format is unknown."""
    return True


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    context.warn_of_ping_options(file)
    header = find_header(file, context.options)
    names, source = header.names, "a table" if header.line else "a table without a header"

    def table() -> Iterator[Record]:
        return (dict(zip(names, cells, strict=False)) for _, cells in rows(file, header))

    def records() -> Iterator[Record]:
        return (part for record in table() for part in wide.split(record)) if wide else table()

    if wide := find_wide_table(file.name, names, table, context):
        context = replace(context, options=wide.options)
        source = "a table with a column for each link"
    columns = Columns(file.name, wide.names if wide else names, records, context.options)
    layout = find_layout(columns, file.stem, context, source)
    sample = columns.sample[:1000]
    values = (str(cell) for record in sample for cell in record.values())
    mark = decimal_mark(values) or ("." if header.separator == "," else None)
    reader = RowReader(file.name, layout, records, context, mark=mark, spreadsheet=True)
    # If most rows are complete, a short row is truncated. Its missing cells must not get defaults.
    used = {name for assigned in layout.columns.values() for name in assigned}
    rows_are_complete = sum(used <= record.keys() for record in sample) >= max(2, 0.8 * len(sample))
    needed = max(map(names.index, used), default=0) + 1 if rows_are_complete and not wide else 1
    for line, cells in rows(file, header):
        record = dict(zip(names, cells, strict=False))
        damage = None if len(cells) == len(names) else _damage(cells, header, needed)
        for part in wide.split(record) if wide and cells else (record,):
            if event := reader.read(line, part, damage):
                yield event
    reader.finish()


def _damage(cells: list[str], header: Header, needed: int) -> str | None:
    width = len(header.names)
    if not cells:
        return "the row cannot be split into cells; check its quotes"
    if len(cells) < needed:
        return f"the row has {len(cells)} of the header's {width} cells"
    if any(cells[width:]):
        return (
            f"the row has {len(cells)} cells, but the header has {width}; "
            f"put cells that hold a {header.separator!r} in double quotes"
        )
    return None
