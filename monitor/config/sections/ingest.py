"""The `ingest` section."""

from typing import Annotated

from pydantic import PlainValidator

from monitor.config.parsing.values import Duration, PositiveCount, Section, duration
from monitor.core.times import DAY


class IngestSection(Section):
    grace: Annotated[int, PlainValidator(duration(least=0))] = 5
    max_age: Duration = 7 * DAY
    max_connections: PositiveCount = 200_000
    max_streams: PositiveCount = 32
