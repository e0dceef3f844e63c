"""Convert one record, such as a table row or a JSON object, to an event or an outage."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from operator import methodcaller

import msgspec

from monitor.core.events import EVENT_TYPES, MAX_NAME_LENGTH, AnyEvent, Frames, Loopback, Status
from monitor.inputs.files import values
from monitor.inputs.files.attempts import AttemptTimes
from monitor.inputs.files.columns import Record, Records
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.diagnostics import MissingResult
from monitor.inputs.files.fields import NAME_FIELDS, TIME_FIELDS, converters_for, count_received
from monitor.inputs.files.layout import EVENT_CLASSES, FIELDS_OF, Layout
from monitor.inputs.files.packets import PACKET_FIELDS
from monitor.inputs.files.period_columns import OUTAGE, UPTIME, unit_of
from monitor.inputs.files.timestamps import TimestampParser
from monitor.inputs.files.verdicts import (
    MALFORMED,
    OTHER,
    RoundTrips,
    UnclearValueError,
    UnclearValues,
    key_of,
)
from monitor.inputs.payloads.native import event_from

_VERDICTS = ("ok", "up")
_SERIES = ("connection", "type", "direction", "class", "signal")
_ONGOING = frozenset({"ongoing", "open", "now"})
# Stands for a verdict that says that the state is not known.
_UNKNOWN = object()
# A few are links that failed and returned within one second.
_MANY_CONTRADICTIONS = 3


class RowReader:
    """Converts the records of one file. Call `finish` after the last one.

    `records` reads the file again from its start, which is needed if a value is ambiguous.
    `mark` is the file's decimal mark, or None if it is not known.
    """

    def __init__(
        self,
        file: str,
        layout: Layout,
        records: Records,
        context: ImportContext,
        *,
        mark: str | None = ".",
        spreadsheet: bool = False,
    ) -> None:
        def all_times() -> Iterable[object]:
            return (layout.cell(record, field) for record in records() for field in TIME_FIELDS)

        self._file = file
        self._layout = layout
        self._diagnostics = diagnostics = context.diagnostics
        self._outages = context.outages
        self._statuses = context.options.statuses
        self._timestamps = TimestampParser(
            file, context.options, diagnostics, all_times, spreadsheet=spreadsheet
        )
        given = {*layout.columns, *layout.constants}
        self._round_trips = None
        if "rtt_ms" in given and "ok" not in given:
            self._round_trips = RoundTrips(
                file,
                self._statuses,
                diagnostics,
                records,
                lambda record: (self._cell(record, "connection"), self._cell(record, "rtt_ms")),
            )
        if layout.packets:
            given -= set(PACKET_FIELDS) - ({"rtt_ms"} if self._round_trips else set())
        self._attempt_times = AttemptTimes()
        converters = converters_for(mark) | {"rtt_ms": self._round_trip}
        for name in layout.columns.get("seconds", ()):
            converters["seconds"] = partial(values.duration, mark=mark, unit=unit_of(name) or 1)
        self._readers_by_kind = {
            kind: [(f, self._field_reader(f, converters[f])) for f in fields if f in given]
            for kind, fields in FIELDS_OF.items()
        }
        # With one date for both, an end that is earlier in the day is on the next day.
        start, end = (layout.columns.get(field, ()) for field in TIME_FIELDS)
        self._shares_date = len(end) == 2 and start[:1] == end[:1]
        self._rows = 0
        self._unclear = UnclearValues(file)
        self._connections: set[str] = set()
        self._last_time: float | None = None
        # The connections of skipped rows whose time is known only from the rows around them.
        self._undated: set[str | None] = set()
        self._last_statuses: dict[str, Status] = {}
        self._contradictions: Counter[str] = Counter()

    def read(self, line: int, record: Record, damage: str | None = None) -> AnyEvent | None:
        """Return the record's event, if it has one. `damage` says why its cells are unreliable."""
        self._rows += 1
        try:
            return self._read(line, record, damage)
        except ValueError as error:
            self._diagnostics.skip(self._file, line, damage or str(error))
            unclear = error.value if isinstance(error, UnclearValueError) else None
            self._mark_missing(record, unclear, is_damaged=damage is not None)
            return None

    def skip(self, line: int, cause: str) -> None:
        """Report a line that has no record. It may have been about any connection."""
        self._diagnostics.skip(self._file, line, cause)
        self._mark_missing({}, None, is_damaged=True)

    def finish(self) -> None:
        diagnostics, kind = self._diagnostics, self._layout.kind
        self._unclear.refuse_if_many(self._rows)
        for name, count in self._contradictions.most_common(1):
            if count >= _MANY_CONTRADICTIONS:
                diagnostics.warn(
                    f"{self._file}: {values.quoted(name)} is both up and down at {count:,} times, "
                    "and the later row is used. If the rows are about different links, add a "
                    "column that names the link."
                )
        if kind in ("loopback", "reply"):
            diagnostics.sampled |= self._connections
        if kind in ("loopback", "frames") or (
            kind == "status" and "type" not in self._layout.constants
        ):
            diagnostics.polled |= self._connections
        if kind == "status" and not self._layout.columns.keys().isdisjoint(("seconds", "minutes")):
            diagnostics.rounded |= self._connections
        if self._round_trips and kind == "loopback":
            diagnostics.note("A negative or missing round-trip time counts as a lost probe.")

    def _cell(self, record: Record, field: str) -> object:
        constants = self._layout.constants
        return constants[field] if field in constants else self._layout.cell(record, field)

    def _field_reader(
        self, field: str, convert: Callable[[object], object]
    ) -> Callable[[Record], object]:
        """Return a function that gives the field's value in a record, or None if it is blank."""
        verdicts = self._layout.verdicts if field in _VERDICTS else None

        def read(value: object) -> object:
            try:
                if verdicts:
                    state = verdicts.read(value)
                    return _UNKNOWN if state is None else state
                is_blank = value in (None, "") if field in NAME_FIELDS else values.is_blank(value)
                return None if is_blank else convert(value)
            except ValueError as error:
                error.args = (f"`{field}`: {error}",)
                raise

        columns = () if field in self._layout.constants else self._layout.columns[field]
        if field == "time" and len(columns) == 1:
            return methodcaller("get", columns[0])
        # Most columns have only a few different values.
        read_text = lru_cache(4096)(read)

        def read_record(record: Record) -> object:
            value = record.get(columns[0]) if len(columns) == 1 else self._cell(record, field)
            return read_text(value) if type(value) is str else read(value)

        return read_record

    def _read(self, line: int, record: Record, damage: str | None) -> AnyEvent | None:
        kind = self._layout.kind or values.normalized(self._cell(record, "type"))
        if kind not in self._readers_by_kind:
            raise ValueError(f"`type` must be one of {', '.join(EVENT_TYPES)}")
        fields: dict[str, object] = {"type": kind}
        readers = self._readers_by_kind[kind]
        if damage:
            fields["ok" if kind == "loopback" else "up"] = self._damaged_verdict(damage)
            readers = [reader for reader in readers if reader[0] in ("connection", "time")]
        for field, read in readers:
            if (value := read(record)) is not None:
                fields[field] = value
        start, end = self._period(fields)
        if kind == "loopback" and self._round_trips and not damage:
            fields["ok"] = self._is_answered(self._round_trips, record, fields)
        is_unknown = fields.get("ok") is _UNKNOWN or fields.get("up") is _UNKNOWN
        if kind == OUTAGE and isinstance(cause := fields.get("signal"), str):
            # A long description of the cause must not make the outage unreadable.
            fields["signal"] = cause[:MAX_NAME_LENGTH]
        if is_unknown or kind in (OUTAGE, UPTIME):
            down = event_from(fields | {"type": "status", "up": False})
            self._saw(down.connection, start)
            if is_unknown:
                self._add_missing({down.connection}, start, end if kind == OUTAGE else start)
            elif kind == UPTIME:
                self._outages.add_uptime(down, start, end)
            elif not fields.get("up"):
                self._outages.add(self._file, line, down, start, end)
            return None
        if end is not None:
            if end < start or (end == start and kind != "status"):
                raise ValueError("the end is not after the start")
            length = max(1, math.floor(end) - math.floor(start))
            fields["valid_for" if kind == "status" else "seconds"] = length
        if kind == "frames":
            count_received(fields)
        try:
            # This is several times faster than `event_from`, which handles the unusual rows.
            event = msgspec.convert(fields, EVENT_CLASSES[kind])
        except msgspec.ValidationError:
            event = event_from(fields)
        if end is not None:
            self._diagnostics.last_end = max(self._diagnostics.last_end, math.floor(end))
        self._saw(event.connection, start)
        if type(event) is Status:
            self._count_contradiction(event)
        elif (packets := self._layout.packets) and isinstance(event, Loopback | Frames):
            packets.fill(event, {} if damage else record)
            if kind == "loopback":
                event.time = self._attempt_times.distinct(
                    (event.connection, event.direction), start
                )
        return event

    def _count_contradiction(self, event: Status) -> None:
        last = self._last_statuses.get(event.connection, event)
        if last.up != event.up and msgspec.structs.replace(last, up=event.up) == event:
            self._contradictions[event.connection] += 1
        self._last_statuses[event.connection] = event

    def _damaged_verdict(self, damage: str) -> object:
        if self._layout.kind not in ("loopback", "status"):
            raise ValueError(damage)
        for key in (MALFORMED, OTHER):
            if key in self._statuses:
                return _UNKNOWN if self._statuses[key] is None else self._statuses[key]
        raise UnclearValueError(MALFORMED, damage)

    def _is_answered(self, trips: RoundTrips, record: Record, fields: dict[str, object]) -> object:
        cell, time = self._cell(record, "rtt_ms"), fields.pop("rtt_ms", None)
        if time is _UNKNOWN:
            answered = self._statuses.get(key_of(cell), self._statuses.get(OTHER))
        else:
            time = time if isinstance(time, int | float) else None
            answered = trips.is_answered(cell, time, str(fields.get("connection")))
            fields["rtt_ms"] = time if answered else None
        return _UNKNOWN if answered is None else answered

    def _period(self, fields: dict[str, object]) -> tuple[float, float | None]:
        """Return the row's start and end, and replace `fields["time"]` with epoch seconds.

        The end is None if the row has no duration, or if it is an event that has `seconds`.
        """
        if fields.get("time") in (None, ""):
            raise ValueError("`time` is missing")
        field = "time"
        try:
            series = tuple(map(fields.get, _SERIES))
            start = fields["time"] = self._timestamps.read(fields["time"], series)
            field = "end"
            if "seconds" in fields and fields["type"] not in (OUTAGE, UPTIME, "status"):
                return start, None
            if (end := fields.get("end")) is not None and not self._is_ongoing(end):
                return start, self._timestamps.read_end(end, start, rolls_over=self._shares_date)
        except ValueError as error:
            raise ValueError(f"`{field}`: {error}") from None
        for field, unit in (("seconds", 1), ("minutes", 60)):
            if field in fields and isinstance(length := fields[field], int | float):
                if not abs(length) < 10**10:
                    raise ValueError(f"`{field}` is too large")
                return start, start + round(length * unit, 6)
        return start, None

    def _is_ongoing(self, end: object) -> bool:
        text = values.normalized(end)
        # An empty end that is joined to the date leaves only the date.
        return text.rpartition(" ")[2] in _ONGOING or (self._shares_date and ":" not in text)

    def _round_trip(self, value: object) -> object:
        try:
            return values.round_trip(value)
        except ValueError as error:
            # If the row has `ok`, its verdict does not depend on the round-trip time, so keep it.
            if not self._round_trips:
                return None
            if key_of(value) in self._statuses or OTHER in self._statuses:
                return _UNKNOWN
            raise UnclearValueError(key_of(value), str(error)) from None

    def _saw(self, connection: str, time: float) -> None:
        self._connections.add(connection)
        if self._undated:
            if self._last_time is not None:
                named = {name for name in self._undated if name is not None}
                names = self._connections if None in self._undated else named
                self._add_missing(names, *sorted((self._last_time, time)))
            self._undated.clear()
        self._last_time = time

    def _mark_missing(self, record: Record, unclear: str | None, *, is_damaged: bool) -> None:
        """Make the time of a skipped row unknown. Rows with a `type` are left as in the daemon."""
        if self._layout.kind is None:
            return
        cell = self._cell(record, "connection")
        name: str | None = str(cell)
        if values.is_blank(cell) or (is_damaged and name not in self._connections):
            name = None
        start, end = (self._time_or_none(record, field) for field in TIME_FIELDS)
        if start is not None and unclear is not None:
            self._unclear.add(unclear)
        names = self._connections if name is None else {name}
        if self._layout.kind in (OUTAGE, UPTIME) and (start is not None or end is not None):
            self._outages.add_unknown(names, start, end)
        elif start is not None:
            self._add_missing(names, start, start)
        elif not record or any(map(str.isdigit, str(self._cell(record, "time")))) or not is_damaged:
            self._undated.add(name)

    def _time_or_none(self, record: Record, field: str) -> float | None:
        try:
            return self._timestamps.read(self._cell(record, field), "skipped rows")
        except ValueError:
            return None

    def _add_missing(self, names: set[str], start: float, end: float | None) -> None:
        if self._layout.kind in (OUTAGE, UPTIME):
            self._outages.add_unknown(names, start, end)
        else:
            self._diagnostics.missing.append(MissingResult(names, start, end or start))


def check_constant(field: str, value: str) -> None:
    """Raise ValueError if a value from --set is invalid, because every row would be skipped."""
    choices = {
        "type": tuple(FIELDS_OF),
        "direction": ("forward", "reverse"),
        "class": ("cir", "eir"),
    }
    if field in choices and values.normalized(value) not in choices[field]:
        raise ValueError(f"write one of {', '.join(choices[field])}")
    if field in NAME_FIELDS and not (
        0 < len(value) <= MAX_NAME_LENGTH and values.is_valid_unicode(value)
    ):
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters of valid text")
    if field != "type":
        converters_for(".")[field](value)
