"""The `store` section."""

from pathlib import Path
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from monitor.config.parsing.values import FilePath, Section, duration, format_duration
from monitor.core.times import DAY


def _parse_retention(value: object) -> int:
    seconds = duration()(value)
    # `400` without a unit probably means days. Read as seconds, it would delete the history.
    if seconds < 3600 and not str(value).strip()[-1].isalpha():
        raise ValueError(
            f"would keep only {seconds} seconds of history; add a unit, as in {seconds}d"
        )
    return seconds


class StoreSection(Section):
    path: FilePath = Path("availmon-data")
    retention: Annotated[
        int, PlainValidator(_parse_retention), PlainSerializer(format_duration)
    ] = 400 * DAY
