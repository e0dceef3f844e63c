"""The `sources` section: mappings from the records of a foreign format to events.

A source says which records it takes (`format`, `topic`, `measurement`, `match`), and how to fill
each field of the `event`. It is plain data: nothing in it is evaluated as code.
"""

import re
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from monitor.config.parsing.problems import Problem, nearest
from monitor.config.parsing.values import NonEmptyText, Section, one_of, parse_duration, quote_value
from monitor.config.sections.mqtt import MqttSection, check_filter, matches_subtopic
from monitor.config.sections.presets import BUILT_IN, PRESETS
from monitor.config.sections.source_rules import (
    EVENT_FIELDS,
    UNKNOWN,
    FromField,
    event_value,
    parse_rule,
    scalar,
)
from monitor.core.times import DAY

LABEL = re.compile(r"\{(\w+)\}")
# For each format, the keys that it has besides those that all have.
_FORMAT_KEYS = {
    "plain": ("topic",),
    "json": ("topic", "time", "interval"),
    "influx": ("topic", "measurement", "interval"),
    "telegraf_json": ("topic", "measurement", "interval"),
    "prometheus": ("interval",),
}
_REPLICA_LABELS = ("replica", "prometheus_replica", "__replica__")
_METRIC_NAME = re.compile(r"[a-zA-Z_:][a-zA-Z0-9_:]*")


def _check_topic(topic: str) -> str:
    labels = [level for level in topic.split("/") if set(level) & set("{}")]
    if not all(map(LABEL.fullmatch, labels)) or len(set(labels)) < len(labels):
        raise ValueError(
            "each label must fill a whole level, and have a name of its own with only letters, "
            "digits and _, as in tele/{device}/LWT"
        )
    check_filter(LABEL.sub("+", topic))
    return topic


def _parse_interval(value: object) -> int:
    if not 1 <= (seconds := parse_duration(value)) <= DAY:
        raise ValueError("must be from 1s to 1d")
    return seconds


class Source(Section):
    preset: Annotated[str, PlainValidator(one_of(*PRESETS))] | None = None
    format: Annotated[str, PlainValidator(one_of(*_FORMAT_KEYS))]
    topic: Annotated[NonEmptyText, AfterValidator(_check_topic)] | None = None
    measurement: NonEmptyText | None = None
    # For each label, a pattern with * and ? that its value must match.
    match: Mapping[str, Annotated[str, PlainValidator(scalar)]] = Field(default_factory=dict)
    time: NonEmptyText | None = None
    interval: Annotated[int, PlainValidator(_parse_interval)] | None = None
    replica_labels: tuple[NonEmptyText, ...] = _REPLICA_LABELS
    ignore_labels: tuple[NonEmptyText, ...] = ()
    # Text is a constant, in which each {label} is replaced.
    event: Mapping[str, Annotated[Any, PlainValidator(parse_rule)]]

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
    def _check_keys(self) -> Self:
        for key in ("topic", "measurement", "time", "interval"):
            if getattr(self, key) and key not in _FORMAT_KEYS[self.format]:
                raise ValueError(f"the format {self.format} has no {key}; remove that key")
        if not self.topic and self.format not in ("influx", "prometheus"):
            raise ValueError(f"topic is missing; the format {self.format} arrives over MQTT")
        if not isinstance(self.event.get("type"), str) or self.event_type not in EVENT_FIELDS:
            raise ValueError(f"event.type must be one of {', '.join(EVENT_FIELDS)}")
        if self.interval and not self.gives_samples:
            raise ValueError("interval needs event.type loopback, without event.seconds")
        fields = EVENT_FIELDS[self.event_type]
        for key, rule in self.rules.items():
            if key not in fields:
                near = nearest(key, fields)
                fix = f"did you mean {near}?" if near else f"use {', '.join(fields)}"
                raise ValueError(f"event.{key} cannot be set for this type of event; {fix}")
            try:
                if isinstance(rule, FromField):
                    self._check_field_rule(key, rule)
                else:
                    self._check_text_rule(key, rule)
            except ValueError as error:
                raise ValueError(f"event.{key}: {error}") from None
        for key, field in fields.items():
            if field.required and key not in self.event:
                raise ValueError(f"event.{key} is missing; add it")
        if self.format == "prometheus":
            if not self.needed_fields:
                raise ValueError("the event needs a metric, as in ok: {field: probe_success}")
            if self.event_type == "reply" or (
                self.event_type == "status" and "valid_for" not in self.event
            ):
                raise ValueError(
                    "a series can end without notice, and this event would then hold for ever; "
                    "use event.type loopback"
                )
        return self

    def _check_field_rule(self, key: str, rule: FromField) -> None:
        if self.format == "plain" and rule.field != "value":
            raise ValueError(f"a plain record has no field {quote_value(rule.field)}; write value")
        if key == "rtts_ms":
            if self.format != "json" or rule != FromField(rule.field, times=rule.times):
                raise ValueError("this needs an array in the format json, and can have only times")
            return
        if rule.per and (
            (self.format, key) != ("prometheus", "rtt_ms") or rule.per not in self.needed_fields
        ):
            raise ValueError(
                "per is only for rtt_ms in the format prometheus, and must name the metric of "
                "received_total"
            )
        if self.format != "prometheus":
            if rule.labels:
                raise ValueError("labels is only for the format prometheus; use match")
        elif not _METRIC_NAME.fullmatch(rule.field):
            raise ValueError("field must be the name of a metric; put its labels under labels")
        elif rule.missing is not None:
            raise ValueError("missing is not for the format prometheus; remove it")
        results = [*(rule.values or {}).values(), *filter(None, [rule.missing])]
        if rule.above is not None or rule.below is not None:
            results.append("true")
        for result in results:
            if result != UNKNOWN or key not in ("ok", "up"):
                event_value(self.event_type, key, result)

    def _check_text_rule(self, key: str, rule: str) -> None:
        labels = LABEL.findall(rule)
        if set(LABEL.sub("", rule)) & set("{}"):
            raise ValueError("braces can hold only the name of a label, as in {device}")
        for label in labels:
            if self.format == "plain" and label not in LABEL.findall(self.topic or ""):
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

    @cached_property
    def field_rules(self) -> Mapping[str, FromField]:
        return {key: rule for key, rule in self.rules.items() if isinstance(rule, FromField)}

    @cached_property
    def needed_fields(self) -> tuple[str, ...]:
        """The fields without which a record gives no event. Measurements may lack."""
        return tuple(
            rule.field
            for key, rule in self.field_rules.items()
            if rule.missing is None and not self.is_optional(key)
        )

    def is_optional(self, key: str) -> bool:
        if key == "failure_reason":
            return True
        return self._has_own_verdict and (key.endswith("_ms") or key.startswith("packets_"))

    @cached_property
    def _has_own_verdict(self) -> bool:
        return "ok" in self.field_rules or self.event_type == "frames"

    @cached_property
    def counts_no_packets(self) -> bool:
        """Whether the source says that its events are no evidence of loss."""
        return self.rules.get("packets_sent") == "0"

    @cached_property
    def gives_samples(self) -> bool:
        """Whether each event is a point that speaks until the next one of its series."""
        is_loopback = self.event_type == "loopback" and "seconds" not in self.event
        return is_loopback and self.format != "plain"

    @cached_property
    def used_labels(self) -> frozenset[str]:
        texts = (rule for rule in self.rules.values() if isinstance(rule, str))
        return frozenset(label for text in texts for label in LABEL.findall(text))

    @property
    def topic_filter(self) -> str:
        return LABEL.sub("+", self.topic or "")

    @property
    def unused_levels(self) -> list[str]:
        """The wildcard levels of the topic that the event does not depend on."""
        if self.format != "plain" and (self.format != "json" or "connection" in self.field_rules):
            return []
        levels = (self.topic or "").split("/")
        if self.used_labels - set(LABEL.findall(self.topic or "")):  # the payload names it
            return []
        return [
            level
            for level in levels
            if level in ("+", "#")
            or (LABEL.fullmatch(level) and level[1:-1] not in self.used_labels)
        ]


@cache
def built_in_sources() -> Mapping[str, Source]:
    return {name: Source.model_validate({"preset": name}) for name in BUILT_IN}


def source_problems(sources: Mapping[str, Source], mqtt: MqttSection) -> Iterator[Problem]:
    for name, source in sources.items():
        topic = source.topic_filter
        if topic and mqtt.state_topic and matches_subtopic(topic, mqtt.state_topic):
            yield Problem(
                ("sources", name, "topic"),
                "matches the monitor's own state messages; choose another mqtt.state_topic",
            )


def source_warnings(sources: Mapping[str, Source], mqtt: MqttSection) -> Iterator[str]:
    if any(source.topic for source in sources.values()) and not mqtt.url:
        yield "sources receive nothing without a broker; set mqtt.url, or run with --mqtt"
    for name, source in sources.items():
        if levels := source.unused_levels:
            yield (
                f"the source {name} does not use the level {levels[0]} of its topic, so topics "
                "that differ only there count as one connection; if they are different devices, "
                "give that level a label and use it in event.connection"
            )
