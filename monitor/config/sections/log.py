"""The `log` section."""

from typing import Annotated, Literal

from pydantic import PlainValidator

from monitor.config.parsing.values import Section, one_of


class LogSection(Section):
    format: Annotated[Literal["text", "json"], PlainValidator(one_of("text", "json"))] = "text"
    level: Annotated[str, PlainValidator(one_of("debug", "info", "warning", "error"))] = "info"
