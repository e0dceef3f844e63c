"""Maps a record to an event, as a source in the configuration describes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import msgspec
from msgspec.structs import replace

from monitor.config.sections.source_rules import UNKNOWN, FromField, event_value
from monitor.config.sections.sources import LABEL, Source, built_in_sources
from monitor.core.errors import InvalidEventError
from monitor.core.events import AnyEvent, Loopback, Status
from monitor.core.series import series_name
from monitor.inputs.mapping.records import NOT_A_NUMBER, Record
from monitor.inputs.payloads.native import Rejection, validated_event

# Even with the longest names, this many events fit in one message of the journal.
_EVENTS_PER_MESSAGE = 1000


class _NoVerdictError(Exception):
    """The record is valid, but says that the state is not known."""


class Selection:
    """The sources of one format that need no topic. The built-in ones get what no other takes."""

    def __init__(self, sources: Mapping[str, Source], form: str) -> None:
        self._configured, self._built_in = (
            [(name, e) for name, e in group.items() if e.format == form and not e.topic]
            for group in (sources, built_in_sources())
        )
        self.sources = self._configured + self._built_in

    def for_record(self, record: Record) -> list[tuple[str, Source]]:
        found = [each for each in self._configured if wants(each[1], record)]
        return found or [each for each in self._built_in if wants(each[1], record)]


def wants(source: Source, record: Record) -> bool:
    if source.measurement not in (None, record.name):
        return False
    for label, pattern in source.match.items():
        if not fnmatchcase(record.labels.get(label) or record.fields.get(label, ""), pattern):
            return False
    if source.format == "prometheus":  # each field is a series, and comes on its own
        return any(rule_for(source, name, record.labels) for name in record.fields)
    # The fields of one measurement may come in several lines.
    return source.format in ("plain", "json") or all(
        name in record.fields for name in source.needed_fields
    )


def rule_for(source: Source, metric: str, labels: Mapping[str, str]) -> FromField | None:
    for rule in source.field_rules.values():
        if rule.field == metric and all(labels.get(key) == text for key, text in rule.labels):
            return rule
    return None


def as_messages(events: Sequence[AnyEvent]) -> list[bytes]:
    firsts = range(0, len(events), _EVENTS_PER_MESSAGE)
    return [msgspec.json.encode(events[first : first + _EVENTS_PER_MESSAGE]) for first in firsts]


@dataclass
class Mapped:
    """The result of one message. An event without a `time` gets the time of receipt later.

    `doubts` are not evidence. Each only ends a status in force that says the opposite, so that the
    time after it is unknown. `unwanted` counts the records that no source takes.
    """

    events: list[AnyEvent] = field(default_factory=list)
    doubts: list[Status] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    unwanted: int = 0

    def add_all(self, records: Iterable[Record | Rejection], selection: Selection) -> None:
        for record in records:
            if isinstance(record, Rejection):
                self.rejections.append(record)
                continue
            sources = selection.for_record(record)
            self.unwanted += not sources
            for name, source in sources:
                self.add(name, source, record)

    def add(self, name: str, source: Source, record: Record, retained: bool = False) -> None:
        """Map a record with the source of this name."""
        if source.time:
            record = record._replace(time=record.fields.get(source.time))
        try:
            if source.time and record.time is None:
                raise InvalidEventError("no_time", f"the record has no field {source.time}")
            event = _event(name, source, record)
        except _NoVerdictError:
            self._end_verdict(name, source, record, retained)
            return
        except InvalidEventError as error:
            self.reject(name, source, record, error, retained)
            return
        if not retained or record.time is not None or _is_lasting_up(event):
            self.events.append(event)
            return
        # A will can stay at the broker long after its device has come back or been removed.
        message = "a retained message has no time, so it can only say that a status is up"
        self.rejections.append(Rejection(0, "no_time", f"source {name}: {message}"))
        if isinstance(event, Status):
            self.doubts.append(event)

    def reject(
        self,
        name: str,
        source: Source,
        record: Record,
        error: InvalidEventError,
        retained: bool = False,
    ) -> None:
        """The record cannot be understood. It may report a change, so nothing holds across it."""
        self.rejections.append(Rejection(0, error.reason, f"source {name}: {error}"))
        self._end_verdict(name, source, record, retained)

    def _end_verdict(self, name: str, source: Source, record: Record, retained: bool) -> None:
        can_be_dated = record.time is not None or not (retained or source.time)
        with suppress(InvalidEventError, _NoVerdictError):
            if source.event_type == "status":
                event = _event(name, source, record, up=True)
                assert isinstance(event, Status)
                self.doubts += [event, replace(event, up=False)]
            elif source.gives_samples and record.fields and can_be_dated:
                self.events.append(_event(name, source, record, ok=False, sample_stale=True))


def _is_lasting_up(event: AnyEvent) -> bool:
    """A retained "up" is still true, because the broker would have replaced it with the will."""
    return isinstance(event, Status) and event.up and not event.valid_for


def _event(name: str, source: Source, record: Record, **given: object) -> AnyEvent:
    kind = source.event_type
    fields = {"type": kind, "time": record.time, **given}
    for key, rule in source.rules.items():
        is_optional = source.is_optional(key)
        if key in given or (given and is_optional):
            continue
        try:
            if key == "rtts_ms" and isinstance(rule, FromField):
                fields[key] = _round_trips(rule, record)
            else:
                fields[key] = event_value(kind, key, _text(key, rule, record))
        except (ValueError, _NoVerdictError) as error:
            # A faulty round-trip time is no reason to lose the verdict.
            if is_optional:
                continue
            if isinstance(error, _NoVerdictError):
                raise
            raise InvalidEventError("invalid", f"`{key}`: {error}") from None
    if fields.get("packets_sent") == 0 and not source.counts_no_packets:
        raise _NoVerdictError
    if any(key.startswith("packets_") for key in source.rules) and not given:
        _check_counts(fields)
    if source.gives_samples or (
        kind == "frames" and source.format != "plain" and "class" not in fields
    ):
        fields |= _series_fields(name, source, record)
    event = validated_event(fields)
    if isinstance(event, Loopback) and not event.ok:  # exporters then write 0
        event.rtt_ms = event.rtt_min_ms = event.rtt_max_ms = event.jitter_ms = None
    return event


def _check_counts(fields: dict[str, object]) -> None:
    """A result for several packets whose counts are missing must not count as one packet."""
    sent = fields.get("packets_sent")
    if sent is None or (sent != 1 and "packets_received" not in fields):
        fields |= {"packets_sent": 0, "packets_received": None}


def _round_trips(rule: FromField, record: Record) -> list[float | None]:
    """Read an array. A packet is lost if its item is null, a word or a negative number."""
    rtts: list[float | None] = []
    for index in range(record.lengths.get(rule.field, 0)):
        try:
            rtt = float(rule.result(record.fields.get(f"{rule.field}.{index}", "")))
        except ValueError:
            rtt = -1
        rtts.append(rtt if 0 <= rtt < math.inf else None)
    if not rtts or any(name.startswith(f"{rule.field}.0.") for name in record.fields):
        raise ValueError(f"the record has no array of numbers named {rule.field}")
    return rtts


def _series_fields(name: str, source: Source, record: Record) -> dict[str, object]:
    replica, others = {}, {}
    for key, value in record.labels.items():
        if key in source.replica_labels:
            replica[key] = value
        elif value and key not in source.used_labels and key not in source.ignore_labels:
            others[key] = value
    return {
        "sample_series": series_name(name if source.format == "json" else record.name, others),
        "sample_replica": series_name("", replica),
        "sample_interval": source.interval,
    }


def _text(key: str, rule: str | FromField, record: Record) -> str:
    if isinstance(rule, str):
        return LABEL.sub(lambda match: _label(match[1], record), rule)
    if (text := record.fields.get(rule.field)) is not None:
        if text == NOT_A_NUMBER and record.time is not None and key != "connection":
            raise _NoVerdictError
        result = rule.result(text)
    elif rule.missing is None:
        raise ValueError(f"the record has no field {rule.field}")
    else:
        result = rule.missing
    if result == UNKNOWN and key in ("ok", "up"):
        raise _NoVerdictError
    return result


def _label(label: str, record: Record) -> str:
    if (text := record.labels.get(label, record.fields.get(label))) is None:
        raise ValueError(
            f"the record has no label {label}; add it at the sender, or change the source's rule"
        )
    return text
