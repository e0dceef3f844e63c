"""Tables that have a column for each link, as Grafana and spreadsheets export them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from monitor.inputs.files import column_names as known
from monitor.inputs.files import values
from monitor.inputs.files.column_names import UNNAMED
from monitor.inputs.files.columns import Columns, Record, Records
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.layout import is_known_column
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.packet_columns import assume_milliseconds, has_plain_numbers
from monitor.inputs.files.period_columns import assign_times
from monitor.inputs.files.series import ICMP_DURATION, series_names

EVERY_COLUMN = "*"
_RTT_COLUMN = "rtt_seconds"
_SERIES = re.compile(r"(\w*)\{(.*)\}")
_LABEL = re.compile(r'(\w+)="([^"]*)"')


@dataclass(frozen=True, slots=True)
class WideTable:
    """`links` gives the connection of each column. `field` is the field that its cells hold.

    `round_trips` gives, for a column of results, the column with its round-trip times in seconds.
    """

    times: tuple[str, ...]
    links: dict[str, str]
    field: str
    options: ReadOptions
    round_trips: dict[str, str]

    @property
    def names(self) -> list[str]:
        return [*self.times, "connection", self.field] + [_RTT_COLUMN] * bool(self.round_trips)

    def split(self, record: Record) -> Iterator[Record]:
        times = {name: record.get(name) for name in self.times}
        for column, connection in self.links.items():
            # An export leaves a cell empty if only other series have a sample at that time.
            if not values.is_blank(cell := record.get(column)):
                rtt = record.get(self.round_trips.get(column, ""))
                yield times | {"connection": connection, self.field: cell, _RTT_COLUMN: rtt}
            elif self.field == "rtt_ms" and column in record:
                yield times | {"connection": connection, self.field: "empty"}


def find_wide_table(
    file: str, header: list[str], records: Records, context: ImportContext
) -> WideTable | None:
    """Return None for an ordinary table."""
    options = context.options
    field = next((f for f, name in options.columns.items() if name == EVERY_COLUMN), None)
    mapped = {f: name for f, name in options.columns.items() if name != EVERY_COLUMN}
    options = replace(options, columns=mapped)
    columns = Columns(file, header, records, options)
    others = [name for name in columns.unassigned() if not columns.holds_times(name)]
    others = [name for name in others if known.normalized_name(name) not in ("time", *known.TIME)]
    if field is None:
        others = [name for name in others if name.lower().startswith("probe_success{")] or others
        if columns.set_by_user - {"time"} or not _are_links(columns, others):
            return None
        field = "up" if all(columns.mostly(name, values.is_state_word) for name in others) else "ok"
    columns.assign("time", columns.unassigned({"time"}))
    assign_times(columns)
    matches = [_SERIES.fullmatch(name) for name in others]
    labels = [dict(_LABEL.findall(match[2])) for match in matches if match]
    names = series_names(labels) if len(labels) == len(others) else others
    links = dict(zip(others, names, strict=True))
    if field == "rtt_ms" and "rtt_unit" not in options.constants:
        options = _with_unit(columns, others, context)
    if field == "ok" and any(match and match[1] not in ("", "probe_success") for match in matches):
        # Another metric, such as ifOperStatus, may be a state and not a packet.
        options = replace(options, constants={"packets_sent": "0", **options.constants})
    durations = {_labels(name): name for name in columns.names if name.startswith(ICMP_DURATION)}
    round_trips = {
        name: durations[key]
        for name in others
        if field == "ok" and (key := _labels(name) | {("phase", "rtt")}) in durations
    }
    return WideTable(columns.assigned.get("time", ()), links, field, options, round_trips)


def _labels(column: str) -> frozenset[tuple[str, str]]:
    return frozenset(_LABEL.findall(column))


def _with_unit(columns: Columns, names: list[str], context: ImportContext) -> ReadOptions:
    """The columns are named after links, so only the name of a metric or a cell can give a unit."""
    options = columns.options
    units = {known.time_unit_of(name) if _SERIES.fullmatch(name) else None for name in names}
    for word, unit in values.TIME_UNITS.items():
        if units == {unit}:
            return replace(options, constants={**options.constants, "rtt_unit": word})
    for name in names:
        if has_plain_numbers(columns, name):
            assume_milliseconds(columns.file, name, context.diagnostics)
    return options


def _are_links(columns: Columns, names: list[str]) -> bool:
    def is_series(name: str) -> bool:
        match = _SERIES.fullmatch(name)
        return (
            match[1].lower() in ("", "probe_success") if match else known.is_address(name.lower())
        )

    def is_result(cell: str) -> bool:
        return cell in values.BOOLEANS or values.is_state_word(cell)

    filled = [name for name in names if columns.values(name)]
    if not filled or not all(columns.mostly(name, is_result) for name in filled):
        return False
    if all(map(is_series, names)):
        return True
    cells = [cell for name in filled for cell in columns.values(name) if is_result(cell)]
    return (
        len(names) > 1
        and not any(_SERIES.fullmatch(name) or name.startswith(UNNAMED) for name in names)
        and not any(
            is_known_column(name, columns.options) and known.link_rank(name) is None
            for name in names
        )
        and 2 * sum(map(values.is_up, cells)) > len(cells)
    )
