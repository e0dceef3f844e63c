"""Import the output of `mtr --csv` in a loop. Each report is one probe of its target."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

from monitor.core.events import AnyEvent
from monitor.inputs.files import values
from monitor.inputs.files.column_names import normalized_name
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers.table_text import find_header, rows
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.records import ScanItem, read_records

_COLUMNS = ("start_time", "host", "hop", "ip", "loss_percent")
_SILENT = "???"


def detect(file: InputFile) -> bool:
    return all(name in normalized_name(file.head[:2000]) for name in ("mtr_version", *_COLUMNS))


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    # A report ends with the last hop that answered, which may be a router that says "unreachable".
    routers: dict[str, set[str]] = defaultdict(set)
    listed_by_name = set()
    for _, hops in _reports(file, context):
        for position, (_, host, _, address, _) in enumerate(hops, 1):
            if address == host:
                listed_by_name.add(host)
            elif any(later[3] not in (address, _SILENT) for later in hops[position:]):
                routers[host].add(address)

    def scan(file: InputFile) -> Iterator[ScanItem]:
        for line, hops in _reports(file, context):
            if not hops:
                yield line, "the row has too few cells"
                continue
            time, host = hops[0][:2]
            if host in listed_by_name:
                losses = [hop[4] for hop in hops if hop[3] == host]
            else:
                losses = [hop[4] for hop in hops[-1:] if hop[3] not in {*routers[host], _SILENT}]
            try:
                ok = any(values.ungrouped_number(loss, "%") < 100 for loss in losses)
            except ValueError as error:
                yield line, f"`Loss%`: {error}"
                continue
            yield line, {"connection": host, "time": time, "ok": ok}

    context.diagnostics.note("A report of mtr counts as failed if its target answered no probe.")
    return read_records(file, context, scan)


def _reports(file: InputFile, context: ImportContext) -> Iterator[tuple[int, list[list[str]]]]:
    """Yield each report's first line and its hops, with their cells in the order of `_COLUMNS`."""
    header = find_header(file, context.options)
    names = list(map(normalized_name, header.names))
    positions = [names.index(name) if name in names else len(names) for name in _COLUMNS]
    hops = (
        (line, [cells[at] for at in positions] if len(cells) > max(positions) else [])
        for line, cells in rows(file, header)
    )
    for key, group in groupby(hops, lambda hop: hop[1][:2]):
        lines, report = zip(*group, strict=True)
        yield lines[0], sorted(report, key=lambda hop: hop[2].zfill(3)) if key else []
