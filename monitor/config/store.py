"""The `store` section."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from monitor.config.values import Section, duration, format_duration, parse_filled
from monitor.core.times import DAY


def _parse_path(value: object) -> Path:
    text = parse_filled(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if "\0" in text:
        raise ValueError("holds a NUL character; remove it")
    try:
        return Path(text).expanduser()
    except RuntimeError:
        raise ValueError("starts with an unknown home directory; write the full path") from None


def _path_text(path: Path) -> str:
    # So that ./~data is not read back as a home directory.
    return str(path) if path.is_absolute() else f"./{path}"


def _parse_retention(value: object) -> int:
    seconds = duration()(value)
    # Whoever writes `400` means days, and would lose the history within minutes.
    if seconds < 3600 and not str(value).strip()[-1].isalpha():
        raise ValueError(f"would keep only {seconds} seconds; add a unit, as in {seconds}d")
    return seconds


class StoreSection(Section):
    path: Annotated[Path, PlainValidator(_parse_path), PlainSerializer(_path_text)] = Path(
        "availmon-data"
    )
    retention: Annotated[
        int, PlainValidator(_parse_retention), PlainSerializer(format_duration)
    ] = 400 * DAY
