"""The `probe` section."""

import re
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator

from monitor.common.endpoint import Endpoint
from monitor.config.parsing.values import (
    FilePath,
    NonEmptyText,
    quote_value,
)
from monitor.config.sections.credentials import TokenCredentials
from monitor.config.sections.http import split_address
from monitor.core.errors import UsageError

_SIZE = re.compile(r"([0-9]{1,15}) ?(?:([MG])(i?)B)?")


def _parse_size(value: object) -> int:
    match = _SIZE.fullmatch(str(value).strip())
    power = {None: 0, "M": 2, "G": 3}[match[2]] if match else 0
    size: int = int(match[1]) * (1024 if match[3] else 1000) ** power if match else 0
    if size < 10**6:
        raise ValueError(
            f"{quote_value(value)} is not a size of 1MB or more; write it like 256MB or 2GB"
        )
    return size


def _check_url(url: str) -> str:
    try:
        parts = urlsplit(url)
    except ValueError:
        raise ValueError("is not a URL; write it like mqtt://HOST or http://HOST:9827") from None
    try:
        # Remove the user name and password, because an error message would show them.
        Endpoint(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl())
    except UsageError as error:
        raise ValueError(str(error)) from None
    return url


def _check_topic(topic: str) -> str:
    if set(topic) & set("+#") or not topic.isprintable() or len(topic) > 1000:
        raise ValueError(
            f"{quote_value(topic)} cannot be published to; write one like availmon/events/a"
        )
    return topic


def _check_listen(text: str) -> str:
    split_address(text)
    return text


class ProbeSection(TokenCredentials):
    """Where `availmon probe` sends its events."""

    url: Annotated[NonEmptyText, AfterValidator(_check_url)] | None = Field(
        default=None, repr=False
    )
    topic: Annotated[NonEmptyText, AfterValidator(_check_topic)] = "availmon/events/probe"
    ca_file: FilePath | None = None
    spool: FilePath = Path("availmon-spool")
    spool_size: Annotated[int, PlainValidator(_parse_size)] = 256 * 10**6
    listen: Annotated[NonEmptyText, AfterValidator(_check_listen)] | None = None
