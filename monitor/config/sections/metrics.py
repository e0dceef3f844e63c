"""The `metrics` section."""

from typing import Annotated

from pydantic import AfterValidator, PlainValidator

from monitor.config.parsing.values import Items, Section, duration, parse_duration, quote_value


def _parse_window(value: object) -> str:
    duration()(value)
    return str(value).strip()


def _check_windows(windows: tuple[str, ...]) -> tuple[str, ...]:
    seen = set()
    for window in windows:
        if window in seen:
            raise ValueError(f"{quote_value(window)} is listed twice; remove one")
        seen.add(window)
    return windows


class MetricsSection(Section):
    # Kept as written, because each is the value of a `window` label.
    windows: Annotated[
        Items[Annotated[str, PlainValidator(_parse_window)]], AfterValidator(_check_windows)
    ] = ("24h", "30d", "365d")

    @property
    def window_seconds(self) -> dict[str, int]:
        return {window: parse_duration(window) for window in self.windows}
