"""Convert one record, such as a table row or a JSON object, to an event or an outage."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import msgspec

from monitor.core.events import EVENT_TYPES, MAX_NAME_LENGTH, AnyEvent
from monitor.inputs.files import values
from monitor.inputs.files.context import ImportContext
from monitor.inputs.files.layout import EVENT_CLASSES, FIELDS, FIELDS_OF, OUTAGE, Layout, Record
from monitor.inputs.files.timestamps import TimestampParser
from monitor.inputs.payloads.native import event_from

_NAMES = ("connection", "signal")
_TIMES = ("time", "end")
_ONGOING = frozenset({"ongoing", "open", "now"})


class RowReader:
    """Converts the records of one file.

    `records` reads the file again from its start, which is needed if a timestamp is ambiguous.
    `mark` is the file's decimal mark, or None if it is not known.
    """

    def __init__(
        self,
        file: str,
        layout: Layout,
        records: Callable[[], Iterable[Record]],
        context: ImportContext,
        *,
        mark: str | None = ".",
        spreadsheet: bool = False,
    ) -> None:
        def all_times() -> Iterable[object]:
            return (layout.cell(record, field) for record in records() for field in _TIMES)

        diagnostics = context.diagnostics
        self._file = file
        self._layout = layout
        self._diagnostics = diagnostics
        self._outages = context.outages
        self._timestamps = TimestampParser(
            file, context.options, diagnostics, all_times, spreadsheet=spreadsheet
        )
        converters = _converters(mark) | {"rtt_ms": self._round_trip}
        given = {*layout.columns, *layout.constants}
        self._converters_by_kind = {
            kind: [(field, converters[field]) for field in fields if field in given]
            for kind, fields in FIELDS_OF.items()
        }
        self._ok_from_rtt = "rtt_ms" in given and "ok" not in given
        if layout.guesses:
            diagnostics.tell(f"{file}: reading {', '.join(layout.guesses)} (--map, --set)")

    def read(self, line: int, record: Record) -> AnyEvent | None:
        """Return the record's event, or None if it was an outage or was skipped."""
        try:
            return self._read(line, record)
        except ValueError as error:
            self._diagnostics.skip(self._file, line, str(error))
            return None

    def _read(self, line: int, record: Record) -> AnyEvent | None:
        cell, constants = self._layout.cell, self._layout.constants
        kind = self._layout.kind or values.normalized(constants.get("type") or cell(record, "type"))
        if kind not in self._converters_by_kind:
            raise ValueError(f"`type` must be one of {', '.join(EVENT_TYPES)}")
        fields: dict[str, object] = {"type": kind}
        for field, convert in self._converters_by_kind[kind]:
            value = constants[field] if field in constants else cell(record, field)
            if value is None or value == "" or (field not in _NAMES and values.is_blank(value)):
                continue
            try:
                fields[field] = convert(value)
            except ValueError as error:
                raise ValueError(f"`{field}`: {error}{self._advice(field, value)}") from None
        start, end = self._period(fields)
        if kind == OUTAGE:
            down = event_from(fields | {"type": "status", "up": False})
            self._outages.add(self._file, line, down, start, end)
            return None
        if end is not None:
            if end <= start:
                raise ValueError("the end is not after the start")
            length = max(1, math.floor(end) - math.floor(start))
            fields["valid_for" if kind == "status" else "seconds"] = length
        if kind == "frames":
            _count_received(fields)
        elif kind == "loopback" and self._ok_from_rtt:
            fields["ok"] = fields.get("rtt_ms") is not None
            self._diagnostics.note("A negative or missing round-trip time counts as a lost probe.")
        try:
            # This is several times faster than `event_from`, which handles the unusual rows.
            event = msgspec.convert(fields, EVENT_CLASSES[kind])
        except msgspec.ValidationError:
            event = event_from(fields)
        if end is not None:
            self._diagnostics.last_end = max(self._diagnostics.last_end, math.floor(end))
        if self._layout.kind in ("loopback", "reply"):
            self._diagnostics.sampled.add(event.connection)
        return event

    def _period(self, fields: dict[str, object]) -> tuple[float, float | None]:
        """Return the row's start and end, and replace `fields["time"]` with epoch seconds.

        The end is None if the row has no duration, or if it is an event that has `seconds`.
        """
        if fields.get("time") is None:
            raise ValueError("`time` is missing")
        field = "time"
        try:
            series = tuple(map(fields.get, ("connection", "type", "direction", "class", "signal")))
            start = fields["time"] = self._timestamps.read(fields["time"], series)
            field = "end"
            if fields["type"] != OUTAGE and fields.get("seconds") is not None:
                return start, None
            if (end := fields.get("end")) is not None and values.normalized(end) not in _ONGOING:
                return start, self._timestamps.read_end(end, start)
        except ValueError as error:
            raise ValueError(f"`{field}`: {error}") from None
        for field, unit in (("seconds", 1), ("minutes", 60)):
            if isinstance(length := fields.get(field), int | float):
                if not abs(length) < 10**10:
                    raise ValueError(f"`{field}` is too large")
                return start, start + round(length * unit, 6)
        return start, None

    def _round_trip(self, value: object) -> float | None:
        try:
            return values.round_trip(value)
        except ValueError:
            # If the row has `ok`, no figure depends on the round-trip time, so keep the row.
            if self._ok_from_rtt:
                raise
            return None

    def _advice(self, field: str, value: object) -> str:
        columns = self._layout.columns.get(field)
        if field in ("ok", "up") and columns and str(value).lstrip("-")[:1].isdigit():
            return f"; if it is a round-trip time, use --map rtt_ms={columns[0]}"
        return ""


def check_constant(field: str, value: str) -> None:
    """Raise ValueError if a value from --set is invalid, because every row would be skipped."""
    choices = {
        "type": tuple(FIELDS_OF),
        "direction": ("forward", "reverse"),
        "class": ("cir", "eir"),
    }
    if field in choices and values.normalized(value) not in choices[field]:
        raise ValueError(f"write one of {', '.join(choices[field])}")
    if field in _NAMES and not (
        0 < len(value) <= MAX_NAME_LENGTH and values.is_valid_unicode(value)
    ):
        raise ValueError(f"a name has 1 to {MAX_NAME_LENGTH} characters of valid text")
    if field != "type":
        _converters(".")[field](value)


def _converters(mark: str | None) -> dict[str, Callable[[object], object]]:
    return {
        **dict.fromkeys(FIELDS, partial(values.number, mark=mark, whole=True)),
        **dict.fromkeys(_NAMES, _name),
        **dict.fromkeys(_TIMES, lambda value: value),
        **dict.fromkeys(("ses", "defect", "user_frames", "reset"), values.boolean),
        **dict.fromkeys(("ok", "up"), values.is_up),
        **dict.fromkeys(("direction", "class"), values.normalized),
        **dict.fromkeys(("seconds", "valid_for"), partial(values.duration, mark=mark)),
        **dict.fromkeys(("minutes", "call_seconds"), partial(values.number, mark=mark)),
        "loss_percent": partial(values.ungrouped_number, unit="%"),
        "rtt_ms": values.round_trip,
    }


def _name(value: object) -> object:
    if isinstance(value, dict | list | bool) or not values.is_valid_unicode(str(value)):
        raise ValueError("a name must be text")
    return str(value)


def _count_received(fields: dict[str, object]) -> None:
    sent, lost, percent = fields.get("sent"), fields.get("lost"), fields.get("loss_percent")
    if fields.get("received") is not None or not isinstance(sent, int) or sent >= 2**64:
        return
    if lost is None and isinstance(percent, int | float):
        if not 0 <= percent <= 100:
            raise ValueError("`loss_percent` must be between 0 and 100")
        lost = round(sent * percent / 100)
    if isinstance(lost, int):
        if not 0 <= lost <= sent:
            raise ValueError("`lost` must be between 0 and `sent`")
        fields["received"] = sent - lost
