"""The `mqtt` section."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from monitor.common.endpoint import Endpoint
from monitor.config.parsing.values import FilePath, Flag, Items, NonEmptyText, quote_value
from monitor.config.sections.credentials import Credentials, endpoint_for

_MAX_STRING_BYTES = 65535  # MQTT 5, 1.5.4


def _check_url(url: str) -> str:
    # The URL may contain a password, so neither it nor urllib's error is quoted.
    if not url.lower().startswith(("mqtt://", "mqtts://")):
        raise ValueError("must start with mqtt:// or mqtts://, as in mqtt://127.0.0.1:1883")
    try:
        parts = urlsplit(url)
        is_valid = bool((parts.hostname or "").encode("idna")) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or " " in url or not url.isprintable():
        raise ValueError(
            "has no valid host and port; write it like mqtt://HOST:1883, with an IPv6 address "
            "in brackets and a password percent-encoded"
        )
    if parts.path not in ("", "/") or parts.query or parts.fragment:
        raise ValueError("must end after the host and port; topics go under mqtt.topics")
    return url


def _check_string(text: str) -> str:
    # MQTT 5, 1.5.4: a broker may drop a client that sends control characters.
    if any(char < " " or "\x7f" <= char <= "\x9f" for char in text):
        raise ValueError(f"{quote_value(text)} contains a control character; remove it")
    if len(text.encode()) > _MAX_STRING_BYTES:
        raise ValueError(f"is too long for MQTT; shorten it to {_MAX_STRING_BYTES} bytes")
    return text


def check_filter(topic: str) -> str:
    levels = _check_string(topic).split("/")
    if levels[0] == "$share":
        raise ValueError(
            "a shared subscription would split one connection's events over several monitors; "
            "give each monitor its own topics"
        )
    # MQTT 5, 4.7.1.
    if "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
        raise ValueError(
            f"{quote_value(topic)} is not a topic filter; "
            "+ and # must each fill a whole level, and # must be last, as in site/+/events/#"
        )
    return topic


def _check_topics(topics: tuple[str, ...]) -> tuple[str, ...]:
    if not topics:
        raise ValueError("is empty; list a topic filter, or remove the key")
    return tuple(dict.fromkeys(topics))


def _check_state_topic(topic: str) -> str:
    if set(_check_string(topic)) & set("+#") or topic.startswith("$") or len(topic) > 1000:
        raise ValueError(
            f"{quote_value(topic)} is not a valid topic for publishing; "
            "write one like availmon/state"
        )
    return topic.rstrip("/")


def matches_subtopic(topic_filter: str, prefix: str) -> bool:
    """Return whether the filter matches any topic that is one level below the prefix."""
    filter_levels, levels = topic_filter.split("/"), prefix.split("/")
    for index, level in enumerate(filter_levels):
        if level == "#":
            return index <= len(levels) + 1
        if index < len(levels) and level not in ("+", levels[index]):
            return False
    return len(filter_levels) == len(levels) + 1


class MqttSection(Credentials):
    url: Annotated[NonEmptyText, AfterValidator(_check_url)] | None = Field(
        default=None, repr=False
    )
    topics: Annotated[
        Items[Annotated[NonEmptyText, AfterValidator(check_filter)]], AfterValidator(_check_topics)
    ] = ("availmon/events/#",)
    client_id: Annotated[NonEmptyText, AfterValidator(_check_string)] | None = None
    ca_file: FilePath | None = None
    state_topic: Annotated[NonEmptyText, AfterValidator(_check_state_topic)] | None = None
    escape_dots: Flag = False
    lossless: Flag = False

    @model_validator(mode="after")
    def _check_no_loop(self) -> Self:
        if self.state_topic and any(
            matches_subtopic(each, self.state_topic) for each in self.topics
        ):
            raise ValueError(
                "the monitor would receive its own state messages as events; "
                "choose a state_topic that no filter in topics matches"
            )
        return self

    @model_validator(mode="after")
    def _check_no_dots(self) -> Self:
        if self.escape_dots and "." in (self.state_topic or ""):
            raise ValueError("escape_dots is set, but state_topic contains a dot; remove that dot")
        return self

    def endpoint(self) -> Endpoint | None:
        """Return the endpoint with its secrets loaded, or None without a URL. Raises UsageError."""
        return endpoint_for(self.url, self, self.ca_file) if self.url else None
