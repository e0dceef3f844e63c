"""The series for delay, jitter, loss and errors, in the Prometheus text format."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from monitor.core.measures.quality import DELAY_PARTS
from monitor.daemon.snapshot import FleetSnapshot
from monitor.daemon.window_quality import QualityWindow
from monitor.web.metrics.exposition import escaped, help_and_type

_LINES_PER_CHUNK = 2000
_SCOPE = "in the window's available time"
# For each field of `QualityRow`: its metric, and the help text.
_FIGURES = {
    "delay_mean_ms": ("delay_mean_seconds", f"Mean round-trip time {_SCOPE}, in seconds."),
    **{
        f"delay_p{rank}_ms": (
            f"delay_p{rank}_seconds",
            f"The {rank}th percentile of the round-trip times {_SCOPE}, in seconds.",
        )
        for rank in (50, 95, 99)
    },
    "jitter_mean_ms": (
        "jitter_mean_seconds",
        f"Mean difference between consecutive round-trip times {_SCOPE}, in seconds.",
    ),
    "loss_ratio": ("loss_ratio", f"Share of the packets or frames lost {_SCOPE}, from 0 to 1."),
    "errored_second_ratio": (
        "errored_second_ratio",
        f"Share of errored seconds (ESR) {_SCOPE}, from 0 to 1.",
    ),
    "severely_errored_second_ratio": (
        "severely_errored_second_ratio",
        f"Share of severely errored seconds (SESR) {_SCOPE}, from 0 to 1.",
    ),
    "background_block_error_ratio": (
        "background_block_error_ratio",
        f"Share of errored blocks outside severely errored seconds (BBER) {_SCOPE}, from 0 to 1.",
    ),
}


def expose_quality(
    snapshot: FleetSnapshot, windows: Mapping[str, QualityWindow]
) -> Iterator[bytes]:
    """A family without series is left out, so a monitor without these figures exports nothing."""
    if not any(window.rows for window in windows.values()):
        return
    # A connection that is retired has no series. The rows are copied, because they go on changing.
    names = snapshot.names[: snapshot.first_service]
    rows = {
        escaped(label): [(escaped(name), row) for name in names if (row := window.rows.get(name))]
        for label, window in windows.items()
    }
    for field, (metric, help_text) in _FIGURES.items():
        unit = 1000 if field.endswith("_ms") else 1
        yield from _family(
            metric,
            help_text,
            (
                (f'connection="{name}",window="{label}"', value / unit)
                for label, own in rows.items()
                for name, row in own
                if (value := getattr(row, field)) is not None
            ),
        )
    yield from _family(
        "objective_quality_exceeded",
        "1 if the figure in the label `target` is above its objective in the window, otherwise 0. "
        "Absent if the evidence cannot tell.",
        (
            (f'connection="{name}",window="{label}",target="{part}"', int(result))
            for label, own in rows.items()
            for name, row in own
            for part, result in row.exceeded
        ),
    )
    yield from _family(
        "objective_quality_limit",
        "Highest value that the objective allows for the figure in the label `target`: seconds "
        "for delay and jitter, otherwise a ratio from 0 to 1.",
        (
            (
                f'connection="{escaped(name)}",target="{part}"',
                float(limit / 1000 if part in DELAY_PARTS else limit),
            )
            for name in names
            if any(name in window.rows for window in windows.values())
            if (objective := snapshot.config.objective_for(name))
            for part, limit in objective.quality
        ),
    )
    yield from _family(
        "quality_updated_timestamp_seconds",
        "Time of the oldest delay, jitter, loss or error figure of the window, in seconds since "
        "the Unix epoch.",
        ((f'window="{escaped(label)}"', w.as_of) for label, w in windows.items() if w.as_of),
    )


def _family(name: str, help_text: str, series: Iterator[tuple[str, Any]]) -> Iterator[bytes]:
    heading = help_and_type(name, help_text)
    while chunk := list(islice(series, _LINES_PER_CHUNK)):
        lines = "".join(f"availmon_{name}{{{labels}}} {value}\n" for labels, value in chunk)
        yield heading + lines.encode()
        heading = b""
