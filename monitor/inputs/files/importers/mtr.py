"""Import the output of `mtr --csv` in a loop. Each report is one probe of its target."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from monitor.core.events import AnyEvent
from monitor.inputs.files import values
from monitor.inputs.files.column_names import normalized_name
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.importers.table_text import find_header, rows
from monitor.inputs.files.input_file import InputFile
from monitor.inputs.files.records import ScanItem, read_records

_COLUMNS = ("start_time", "host", "hop", "ip", "loss_percent")
# The columns that a report may have besides, by the field that each gives.
_MEASUREMENTS = {
    "packets_sent": "snt",
    "rtt_ms": "avg",
    "rtt_min_ms": "best",
    "rtt_max_ms": "wrst",
    "jitter_ms": "javg",
}
_SILENT = "???"


def detect(file: InputFile) -> bool:
    return all(name in normalized_name(file.head[:2000]) for name in ("mtr_version", *_COLUMNS))


def read(file: InputFile, context: ImportContext) -> Iterator[AnyEvent]:
    # A report ends with the last hop that answered, which may be a router that says "unreachable".
    routers: dict[str, set[str]] = defaultdict(set)
    listed_by_name = set()
    for _, hops in _reports(file, context):
        for position, (_, host, _, address, *_) in enumerate(hops, 1):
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
                targets = [hop for hop in hops if hop[3] == host]
            else:
                targets = [hop for hop in hops[-1:] if hop[3] not in {*routers[host], _SILENT}]
            try:
                losses = [(values.ungrouped_number(hop[4], "%"), hop) for hop in targets]
            except ValueError as error:
                yield line, f"`Loss%`: {error}"
                continue
            # If the length of the route changed, the target is listed at several hops.
            loss, hop = min(losses, default=(100, hops[-1]))
            measured = dict(zip(_MEASUREMENTS, hop[len(_COLUMNS) :], strict=True))
            result = {"connection": host, "time": time, "ok": loss < 100, "loss_percent": loss}
            yield line, result | measured

    context.diagnostics.note("A report of mtr counts as failed if its target answered no probe.")
    options = replace(
        context.options,
        columns={"packets_sent": "packets_sent", **context.options.columns},
        constants={"type": "loopback", **context.options.constants},
    )
    return read_records(file, replace(context, options=options), scan)


def _reports(file: InputFile, context: ImportContext) -> Iterator[tuple[int, list[list[str]]]]:
    """Yield each report's first line and its hops, with the cells of `_COLUMNS` first."""
    header = find_header(file, context.options)
    names = list(map(normalized_name, header.names))
    positions = [names.index(name) if name in names else len(names) for name in _COLUMNS]

    def hop_of(cells: list[str]) -> list[str]:
        if len(cells) <= max(positions):
            return []
        named = dict(zip(names, cells, strict=False))
        return [cells[at] for at in positions] + [named.get(n, "") for n in _MEASUREMENTS.values()]

    hops = ((line, hop_of(cells)) for line, cells in rows(file, header))
    for key, group in groupby(hops, lambda hop: hop[1][:2]):
        lines, report = zip(*group, strict=True)
        yield lines[0], sorted(report, key=lambda hop: hop[2].zfill(3)) if key else []
