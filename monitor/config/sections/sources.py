"""The `sources` section: mappings from the records of a foreign format to events.

A source says where its records come from (`format`, `topic`), and how to fill each field of the
`event`. It is plain data: nothing in it is evaluated as code.
"""

import math
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self, get_args

import msgspec
from pydantic import AfterValidator, PlainValidator, model_validator

from monitor.config.parsing.problems import Problem, nearest
from monitor.config.parsing.values import (
    NonEmptyText,
    Section,
    one_of,
    parse_duration,
    parse_flag,
    parse_non_empty,
    quote_value,
)
from monitor.config.sections.mqtt import MqttSection, check_filter, matches_subtopic
from monitor.config.sections.presets import PRESETS
from monitor.core.events import AnyEvent

LABEL = re.compile(r"\{(\w+)\}")
# The fields that the records of each format have.
_RECORD_FIELDS = {"plain": ("value",)}
# The type of each field that a mapping can fill, by event type. `time` comes from the record.
_EVENT_FIELDS = {
    kind.type: {f.encode_name: f for f in msgspec.structs.fields(kind) if f.name != "time"}
    for kind in get_args(AnyEvent)
}
_DURATIONS = ("seconds", "valid_for")


class FromField(NamedTuple):
    """A field of the record. If there are `values`, they translate its case-folded text."""

    field: str
    values: Mapping[str, str] | None


def event_value(event_type: str, key: str, text: str) -> object:
    """Convert text to the type that this field of the event has. Raises ValueError."""
    wanted = _EVENT_FIELDS[event_type][key].type
    if wanted is bool:
        return parse_flag(text)
    try:
        value = msgspec.convert(
            parse_duration(text) if key in _DURATIONS else text, wanted, strict=False
        )
    except msgspec.ValidationError as error:
        raise ValueError(f"{quote_value(text)} is not a valid value ({error})") from None
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{quote_value(text)} is not a finite number")
    return value


def _scalar(value: object) -> str:
    return str(value).lower() if isinstance(value, bool | float) else parse_non_empty(value)


def _parse_rule(value: object) -> str | FromField:
    if not isinstance(value, Mapping):
        return _scalar(value)
    if "field" not in value or not set(value) <= {"field", "values"}:
        raise ValueError(
            "must be text, or a mapping with the keys field and values; "
            'put text that starts with a label in quotes, as in "{device}"'
        )
    if "values" not in value:
        return FromField(parse_non_empty(value["field"]), None)
    words = value["values"]
    if not isinstance(words, Mapping) or not words:
        raise ValueError("values must translate words; write it like {online: true, lost: false}")
    values = {_scalar(word).strip().casefold(): _scalar(result) for word, result in words.items()}
    if len(values) < len(words):
        raise ValueError("values has a word twice, because case does not matter; remove one")
    return FromField(parse_non_empty(value["field"]), values)


def _check_topic(topic: str) -> str:
    labels = [level for level in topic.split("/") if set(level) & set("{}")]
    if not all(map(LABEL.fullmatch, labels)) or len(set(labels)) < len(labels):
        raise ValueError(
            "each label must fill a whole level, and have a name of its own with only letters, "
            "digits and _, as in tele/{device}/LWT"
        )
    check_filter(LABEL.sub("+", topic))
    return topic


class Source(Section):
    preset: Annotated[str, PlainValidator(one_of(*PRESETS))] | None = None
    format: Annotated[str, PlainValidator(one_of(*_RECORD_FIELDS))]
    topic: Annotated[NonEmptyText, AfterValidator(_check_topic)]
    # Text is a constant, in which each {label} is replaced.
    event: Mapping[str, Annotated[Any, PlainValidator(_parse_rule)]]

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, data: Any) -> Any:
        """The source's own keys override those of the preset, also each key of `event`."""
        if not isinstance(data, Mapping) or "preset" not in data:
            return data
        try:
            preset = PRESETS[one_of(*PRESETS)(data["preset"])]
        except ValueError as error:
            raise ValueError(f"the preset {error}") from None
        own = data.get("event", {})
        return {
            **preset,
            **data,
            "event": preset["event"] | dict(own) if isinstance(own, Mapping) else own,
        }

    @model_validator(mode="after")
    def _check_event(self) -> Self:
        if not isinstance(self.event.get("type"), str) or self.event_type not in _EVENT_FIELDS:
            raise ValueError(f"event.type must be one of {', '.join(_EVENT_FIELDS)}")
        fields = _EVENT_FIELDS[self.event_type]
        for key, rule in self.rules.items():
            if key not in fields:
                near = nearest(key, fields)
                fix = f"did you mean {near}?" if near else f"use {', '.join(fields)}"
                raise ValueError(f"event.{key} cannot be set for this type of event; {fix}")
            try:
                self._check_rule(key, rule)
            except ValueError as error:
                raise ValueError(f"event.{key}: {error}") from None
        for key, field in fields.items():
            if field.required and key not in self.event:
                raise ValueError(f"event.{key} is missing; add it")
        return self

    def _check_rule(self, key: str, rule: str | FromField) -> None:
        if isinstance(rule, FromField):
            if rule.field not in (known := _RECORD_FIELDS[self.format]):
                raise ValueError(
                    f"a {self.format} record has no field {quote_value(rule.field)}; "
                    f"write {' or '.join(known)}"
                )
            for result in (rule.values or {}).values():
                event_value(self.event_type, key, result)
            return
        labels = LABEL.findall(rule)
        if set(LABEL.sub("", rule)) & set("{}"):
            raise ValueError("braces can hold only the name of a label, as in {device}")
        for label in labels:
            if label not in LABEL.findall(self.topic):
                raise ValueError(
                    f"the topic has no level {{{label}}}; "
                    f"write that in place of a level, as in tele/{{{label}}}/LWT"
                )
        if not labels:
            event_value(self.event_type, key, rule)

    @property
    def event_type(self) -> str:
        return str(self.event["type"])

    @cached_property
    def rules(self) -> Mapping[str, str | FromField]:
        """How each field of the event is filled, other than its type."""
        return {key: rule for key, rule in self.event.items() if key != "type"}

    @property
    def topic_filter(self) -> str:
        return LABEL.sub("+", self.topic)

    @property
    def unused_levels(self) -> list[str]:
        """The wildcard levels of the topic that the event does not depend on."""
        texts = "".join(rule for rule in self.rules.values() if isinstance(rule, str))
        levels = self.topic.split("/")
        return [e for e in levels if e in ("+", "#") or (LABEL.fullmatch(e) and e not in texts)]


def source_problems(sources: Mapping[str, Source], mqtt: MqttSection) -> Iterator[Problem]:
    for name, source in sources.items():
        if mqtt.state_topic and matches_subtopic(source.topic_filter, mqtt.state_topic):
            yield Problem(
                ("sources", name, "topic"),
                "matches the monitor's own state messages; choose another mqtt.state_topic",
            )


def source_warnings(sources: Mapping[str, Source], mqtt: MqttSection) -> Iterator[str]:
    if sources and not mqtt.url:
        yield "sources receive nothing without a broker; set mqtt.url, or run with --mqtt"
    for name, source in sources.items():
        if levels := source.unused_levels:
            yield (
                f"the source {name} does not use the level {levels[0]} of its topic, so topics "
                "that differ only there count as one connection; if they are different devices, "
                "give that level a label and use it in event.connection"
            )
