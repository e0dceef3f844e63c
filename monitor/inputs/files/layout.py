"""Find which column or JSON key holds each event field, and which event type the rows have."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeAlias, get_args

import msgspec

from monitor.core.errors import AvailmonError, UsageError
from monitor.core.events import AnyEvent
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.values import is_blank, normalized, quoted

Record: TypeAlias = Mapping[str, object]

OUTAGE = "outage"
EVENT_CLASSES: dict[str, type[AnyEvent]] = {event.type: event for event in get_args(AnyEvent)}
_EVENT_FIELDS = {
    kind: tuple(field.encode_name for field in msgspec.structs.fields(event))
    for kind, event in EVENT_CLASSES.items()
}
_DURATION_FIELDS = ("end", "minutes")
# The fields that each kind of row may have: those of its event, and those they are computed from.
FIELDS_OF = {
    kind: fields + (_DURATION_FIELDS if "seconds" in fields else ())
    for kind, fields in _EVENT_FIELDS.items()
}
FIELDS_OF["frames"] += ("lost", "loss_percent")
FIELDS_OF["status"] += ("end",)
FIELDS_OF[OUTAGE] = ("connection", "time", "direction", "seconds", *_DURATION_FIELDS)
_NATIVE_FIELDS = {"type"}.union(*_EVENT_FIELDS.values())
FIELDS = _NATIVE_FIELDS.union(*FIELDS_OF.values())

_ALIASES = {
    "time": {"timestamp", "time_stamp", "datetime", "date_time", "date", "epoch", "ts"},
    "connection": {"service", "host", "hostname", "target", "link", "circuit", "monitor"},
    "up": {"state", "status"},
    "rtt_ms": {"rtt"},
}
_START_END_WORDS = {
    "time": {"start", "started", "starts", "begin", "began", "from"},
    "end": {"end", "ended", "ends", "stop", "until", "to", "resolved", "restored"},
}
_TIMELIKE = re.compile(
    r"\d:\d\d|\d{4}\D\d\d?\D\d|\d[-/.]\w+[-/.]\d\d(?:\d\d)?$|[a-z]{3}.* \d{4}$|^\d{8}|^[34]\d{4}\b"
)
_MEASUREMENT_WORDS = {"loss", "lost", "packets", "sent", "received", "rtt", "ping", "latency"}
# The fields that identify the event type of a table's rows.
_IDENTIFYING_FIELDS = {
    "ses": ("ses", "defect", "blocks"),
    "frames": ("sent", "received", "sent_total", "received_total", "lost", "loss_percent"),
    "calls": ("attempts", "call_seconds"),
    "loopback": ("ok",),
    "status": ("up",),
}


@dataclass(frozen=True, slots=True)
class Layout:
    """Where the fields of a file's records come from.

    A field may have several columns, such as a date and a time of day. `kind` is an event type or
    OUTAGE, or None if each row has its own `type`. `guesses` describe what was inferred.
    """

    columns: Mapping[str, tuple[str, ...]]
    constants: Mapping[str, str]
    kind: str | None
    guesses: Sequence[str] = ()

    def cell(self, record: Record, field: str) -> object:
        keys = self.columns.get(field, ())
        if len(keys) == 1:
            return record.get(keys[0])
        return " ".join(str(record[key]) for key in keys if record.get(key)) or None


def normalized_name(column: str) -> str:
    """Convert a name such as `Errored Blocks`, `erroredBlocks` or `RTT (ms)` to snake case."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", column))
    return re.sub(r"[\W_]+", "_", words.replace("%", " percent").casefold()).strip("_")


def is_known_column(column: str, options: ReadOptions) -> bool:
    name = normalized_name(column)
    mapped = (part for text in options.columns.values() for part in (text, *text.split("+")))
    return bool(name) and (
        name in FIELDS
        or any(name in names for names in _ALIASES.values())
        or any(not words.isdisjoint(name.split("_")) for words in _START_END_WORDS.values())
        or name in map(normalized_name, mapped)
    )


def field_named(name: str, option: str) -> str:
    field = "time" if normalized_name(name) == "start" else normalized_name(name)
    if field not in FIELDS:
        near = get_close_matches(field, sorted(FIELDS), 1, 0.5)
        near = [known for known in sorted(FIELDS) if known.startswith(f"{field}_")][:1] or near
        advice = f"did you mean {near[0]}?" if near else f"use one of {', '.join(sorted(FIELDS))}"
        raise UsageError(f"{option}: {quoted(name)} is not a field; {advice}")
    return field


def native_layout(options: ReadOptions) -> Layout:
    """Return the layout of availmon's own events. Other keys are ignored, as in the daemon."""
    columns = {field: (field,) for field in _NATIVE_FIELDS - set(options.constants)}
    return Layout(columns, options.constants, None)


def find_layout(
    file: str, stem: str, names: Sequence[str], sample: Sequence[Record], options: ReadOptions
) -> Layout:
    finder = _LayoutFinder(file, names, sample, options)
    kind = finder.find_kind()
    if not finder.has("connection"):
        finder.constants["connection"] = stem
        finder.guesses.append(f"all rows as the connection {quoted(stem)}")
    return Layout(finder.columns, finder.constants, kind, finder.guesses)


class _LayoutFinder:
    def __init__(
        self, file: str, names: Sequence[str], sample: Sequence[Record], options: ReadOptions
    ) -> None:
        self.constants = dict(options.constants)
        self.guesses: list[str] = []
        self._file = file
        self._names = [name for name in names if name]
        self._sample = sample
        self._set_by_user = {*options.columns, *options.constants}
        self.columns = {
            field: self._mapped(field, column)
            for field, column in options.columns.items()
            if column
        }
        for field in sorted(FIELDS - self._set_by_user):
            self._assign(
                field, [name for name in self._unassigned() if normalized_name(name) == field]
            )
        # In an incident log, `type` is the kind of incident and not an event type.
        if "type" in self.columns and "type" not in self._set_by_user:
            kinds = {normalized(value) for value in self._values("type")}
            if kinds.isdisjoint(FIELDS_OF) and sample:
                del self.columns["type"]
        self._find_times()
        self._guess("connection")

    def has(self, *fields: str) -> bool:
        return any(field in self.columns or field in self.constants for field in fields)

    def find_kind(self) -> str | None:
        if "type" in self.columns:
            return None
        if "type" in self.constants:
            kind = normalized(self.constants["type"])
            self._check_required_fields(kind)
            return kind
        kinds = [kind for kind, fields in _IDENTIFYING_FIELDS.items() if self.has(*fields)]
        if len(kinds) > 1:
            kinds = [
                k for k in kinds if not self._set_by_user.isdisjoint(_IDENTIFYING_FIELDS[k])
            ] or kinds
        if len(kinds) > 1:
            raise self._error(f"the rows could be {' or '.join(kinds)} events; add --set type=TYPE")
        kind = kinds[0] if kinds else self._guess_kind()
        self._check_required_fields(kind)
        self.guesses.insert(0, "the rows as " + ("outages" if kind == OUTAGE else f"{kind} events"))
        return kind

    def _guess_kind(self) -> str:
        if self.has("rtt_ms"):
            return "loopback"
        if self.has("seconds", *_DURATION_FIELDS):
            if "available_seconds" in self._names or {"connections", "network"} <= {*self._names}:
                raise self._error(
                    "this is a report; give the events or outages that it was made from"
                )
            for name in self._unassigned():
                if not _MEASUREMENT_WORDS.isdisjoint(normalized_name(name).split("_")):
                    raise self._error(
                        f"{quoted(name)} looks like a measurement, so the rows may not be outages. "
                        "For bursts of pings add --map sent=COLUMN --map loss_percent=COLUMN; "
                        "for outages, --set type=outage"
                    )
            states = [
                name for name in self._unassigned() if normalized_name(name) in _ALIASES["up"]
            ]
            if not any(
                normalized(row.get(name)) == "up" for name in states for row in self._sample
            ):
                return OUTAGE
        if self._guess("up"):
            return "status"
        if self._guess("rtt_ms"):
            return "loopback"
        raise self._error(
            "no column says whether the connection worked. Add --map up=COLUMN for changes of "
            "state, --map ok=COLUMN or --map rtt_ms=COLUMN for probes, or --map end=COLUMN, "
            "--map seconds=COLUMN or --map minutes=COLUMN for outages"
        )

    def _check_required_fields(self, kind: str) -> None:
        needed = {
            **_IDENTIFYING_FIELDS,
            "loopback": ("ok", "rtt_ms"),
            OUTAGE: ("end", "seconds", "minutes"),
        }.get(kind)
        if kind == "loopback" and not self.has("ok", "rtt_ms"):
            if self.has("up") or self._guess("up"):
                self.columns["ok"] = self.columns.pop("up", ())
            else:
                self._guess("rtt_ms")
        if kind == "status":
            self._guess("up")
        if needed and not self.has(*needed):
            raise self._error(f"{kind} rows need `{needed[0]}`; add --map {needed[0]}=COLUMN")
        if kind == "frames" and not self.has("sent", "sent_total"):
            raise self._error("frames rows need `sent`; add --map sent=COLUMN or --set sent=NUMBER")

    def _find_times(self) -> None:
        dates = [name for name in self._unassigned() if normalized_name(name) == "date"]
        if dates and "time" in self.columns and "time" not in self._set_by_user:
            times = [normalized(value) for value in self._values("time")]
            if all(re.match(r"\d\d?:\d\d", time) and len(time) < 20 for time in times[:1]):
                self.columns["time"] = (dates[0], *self.columns["time"])
        if "type" not in self.columns:
            self._guess_start_or_end("end")
        # A "start" column may hold the start time of the probing program. It takes precedence
        # over other time columns only if the rows also have an end or a duration.
        if self.has("seconds", *_DURATION_FIELDS):
            self._guess_start_or_end("time")
        self._guess("time")
        self._guess_start_or_end("time")
        if not self.has("time"):
            raise self._error("no column holds the time; add --map time=COLUMN")

    def _guess_start_or_end(self, field: str) -> None:
        if self.has(field) or field in self._set_by_user:
            return
        names = [
            name
            for name in self._unassigned()
            if _START_END_WORDS[field].intersection(normalized_name(name).split("_"))
            and self._holds_times(name)
        ]
        days = [name for name in names if "date" in normalized_name(name).split("_")]
        if len(names) == 2 and len(days) == 1:
            self.columns[field] = (days[0], *(name for name in names if name not in days))
        else:
            self._assign(field, names)
        if names:
            self.guesses.append(f"{'+'.join(self.columns[field])} as {field}")

    def _holds_times(self, name: str) -> bool:
        """Check the values, because `from` and `to` may also name the two ends of a link."""
        cells = [normalized(row.get(name)) for row in self._sample if not is_blank(row.get(name))]
        return 2 * sum(bool(_TIMELIKE.search(cell)) for cell in cells) >= len(cells)

    def _guess(self, field: str) -> bool:
        if self.has(field) or field in self._set_by_user:
            return False
        self._assign(
            field, [name for name in self._unassigned() if normalized_name(name) in _ALIASES[field]]
        )
        if field in self.columns:
            self.guesses.append(f"{self.columns[field][0]} as {field}")
        return field in self.columns

    def _assign(self, field: str, names: Sequence[str]) -> None:
        if len(names) > 1:
            raise self._error(
                f"`{field}` could be {' or '.join(map(quoted, names))}; add --map {field}=COLUMN"
                if len(set(names)) == len(names)
                else f"two columns are named {quoted(names[0])}; rename one"
            )
        if names:
            self.columns[field] = (names[0],)

    def _mapped(self, field: str, column: str) -> tuple[str, ...]:
        for parts in ([column], column.split("+")):
            found = [self._matching(part) for part in parts]
            if all(len(names) == 1 for names in found):
                return tuple(names[0] for names in found)
        problem = "more than one column" if self._matching(column) else "no column"
        raise self._error(f"--map {field}: {problem} is named {quoted(column)}")

    def _matching(self, column: str) -> list[str]:
        exact = [name for name in self._names if name == column]
        return exact or [
            name for name in self._names if normalized_name(name) == normalized_name(column)
        ]

    def _unassigned(self) -> list[str]:
        taken = {name for names in self.columns.values() for name in names}
        return [name for name in self._names if name not in taken]

    def _values(self, field: str) -> list[object]:
        cells = (row.get(self.columns[field][0]) for row in self._sample)
        return [cell for cell in cells if not is_blank(cell)]

    def _error(self, problem: str) -> AvailmonError:
        names = ", ".join(name[:40] for name in self._names[:30])
        return AvailmonError(f"{self._file}: {problem}\nIts columns are: {names}")
