"""The `store` section."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from monitor.config.parsing.values import FilePath, Section, duration, format_duration
from monitor.core.times import DAY

# A larger number of minutes was hardly meant as months.
_MAX_MONTHS = 120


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

    def warnings(self) -> Iterator[str]:
        if self.retention >= DAY:
            return
        minutes, seconds = divmod(self.retention, 60)
        fix = "for a longer history, write days, as in 400d"
        if not seconds and minutes <= _MAX_MONTHS:
            fix = f"m means minutes, so for {minutes} months write {31 * minutes}d"
        yield f"store.retention is only {format_duration(self.retention)}; {fix}"
