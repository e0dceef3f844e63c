"""Maps a record to an event, as a source in the configuration describes."""

from contextlib import suppress
from dataclasses import dataclass, field

from msgspec.structs import replace

from monitor.config.parsing.values import quote_value
from monitor.config.sections.sources import LABEL, FromField, Source, event_value
from monitor.core.errors import InvalidEventError
from monitor.core.events import AnyEvent, Status
from monitor.inputs.mapping.formats import Record
from monitor.inputs.payloads.native import Rejection, validated_event

_MOST_WORDS = 10


@dataclass
class Mapped:
    """The result of one message. An event without a `time` gets the time of receipt later.

    `doubts` are not evidence. Each only ends a status in force that says the opposite, so that the
    time after it is unknown.
    """

    events: list[AnyEvent] = field(default_factory=list)
    doubts: list[Status] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)

    def add(self, name: str, source: Source, record: Record, retained: bool) -> None:
        """Map a record with the source of this name."""
        try:
            event = _event(source, record)
        except InvalidEventError as error:
            self.reject(name, source, record, error)
            return
        if not retained or record.time is not None or _is_lasting_up(event):
            self.events.append(event)
            return
        # A will can stay at the broker long after its device has come back or been removed.
        message = "a retained message has no time, so it can only say that a status is up"
        self.rejections.append(Rejection(0, "no_time", f"source {name}: {message}"))
        if isinstance(event, Status):
            self.doubts.append(event)

    def reject(self, name: str, source: Source, record: Record, error: InvalidEventError) -> None:
        """The record cannot be understood. It may report a change, so its status must not hold."""
        self.rejections.append(Rejection(0, error.reason, f"source {name}: {error}"))
        if source.event_type == "status":
            with suppress(InvalidEventError):
                event = _event(source, record, up=True)
                assert isinstance(event, Status)
                self.doubts += [event, replace(event, up=False)]


def _is_lasting_up(event: AnyEvent) -> bool:
    """A retained "up" is still true, because the broker would have replaced it with the will."""
    return isinstance(event, Status) and event.up and not event.valid_for


def _event(source: Source, record: Record, **given: object) -> AnyEvent:
    fields = {"type": source.event_type, "time": record.time, **given}
    for key, rule in source.rules.items():
        if key not in given:
            try:
                fields[key] = event_value(source.event_type, key, _text(rule, record))
            except ValueError as error:
                raise InvalidEventError("invalid", f"`{key}`: {error}") from None
    return validated_event(fields)


def _text(rule: str | FromField, record: Record) -> str:
    if isinstance(rule, str):
        return LABEL.sub(lambda match: record.labels[match[1]], rule)
    if (text := record.fields.get(rule.field)) is None:
        raise ValueError(f"the record has no field {rule.field}")
    if rule.values is None:
        return text
    if (result := rule.values.get(text.casefold())) is None:
        words = ", ".join(list(rule.values)[:_MOST_WORDS])
        raise ValueError(f"{quote_value(text)} is not among the words {words}; add it to values")
    return result
