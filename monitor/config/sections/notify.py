"""The `notify` and `notify_timing` sections."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal, Self, TypeAlias, get_args

from pydantic import Field, PlainValidator, model_validator

from monitor.config.parsing.problems import Problem
from monitor.config.parsing.values import (
    Block,
    Count,
    Duration,
    Items,
    Name,
    NonEmptyText,
    Section,
    duration,
    one_of,
)
from monitor.config.sections.connections import LabelName
from monitor.config.sections.secret_urls import AppriseUrl, HttpUrl, SecretUrl

Topic: TypeAlias = Literal["outages", "data", "objectives"]
TOPICS: tuple[Topic, ...] = get_args(Topic)
_KINDS = ("webhook", "apprise", "heartbeat")


class NotifyEntry(Section):
    """A receiver and what it is told, or a heartbeat."""

    webhook: HttpUrl | None = None
    apprise: AppriseUrl | None = None
    heartbeat: HttpUrl | None = None
    name: Name | None = None
    labels: Block[Mapping[LabelName, Items[NonEmptyText]]] = Field(default_factory=dict)
    about: Items[Annotated[Topic, PlainValidator(one_of(*TOPICS))]] = TOPICS
    interval: Duration = 60

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError(
                "needs exactly one of webhook, apprise and heartbeat; give each URL its own entry"
            )
        for key in ("labels", "about") if self.heartbeat else ("interval",):
            if key in self.model_fields_set:
                raise ValueError(f"{key} does not apply to an entry with {self.kind}; remove it")
        if not self.about:
            raise ValueError(f"about is empty; list some of {', '.join(TOPICS)}, or remove it")
        for label, values in self.labels.items():
            if not values:
                raise ValueError(f"the label {label} has no value; give one, or a list")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in _KINDS if getattr(self, kind) is not None)

    @property
    def url(self) -> SecretUrl:
        url: SecretUrl = getattr(self, self.kind)
        return url

    def matches(self, labels: Mapping[str, str]) -> bool:
        return all(labels.get(key) in values for key, values in self.labels.items())


class NotifyTiming(Section):
    group_wait: Annotated[int, PlainValidator(duration(0, 120))] = 3
    flap_outages: Count = 4
    flap_window: Duration = 600


def notify_problems(entries: Sequence[NotifyEntry]) -> Iterator[Problem]:
    first_with: dict[str, NotifyEntry] = {}
    for index, entry in enumerate(entries):
        first = first_with.setdefault(entry.name, entry) if entry.name else entry
        if (first.kind, first.url) != (entry.kind, entry.url):
            yield Problem(
                ("notify", index, "name"), "an entry with another URL has this name; change one"
            )
