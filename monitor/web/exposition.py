"""Each connection's series, in the Prometheus text format.

Written from columns, a chunk at a time. A client library's object per sample would cost ten times
the time, and hold the whole scrape in memory.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import TypeAlias

from monitor.core.objectives import Objective
from monitor.core.timeline import State
from monitor.daemon.readings import Readings, WindowReadings

_ROWS_PER_CHUNK = 4000

# The values of a slice of the rows; None for a series that is absent.
Column: TypeAlias = Callable[[slice], Sequence[object]]


def escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def expose(readings: Readings) -> Iterator[str]:
    labels = [f'{{connection="{escaped(name)}"' for name in readings.names]
    chunks = [slice(row, row + _ROWS_PER_CHUNK) for row in range(0, len(labels), _ROWS_PER_CHUNK)]
    yield from _info(readings, labels, chunks)
    for name, kind, meaning, columns in _families(readings):
        name = f"availmon_{name}"
        yield f"# HELP {name} {meaning}\n# TYPE {name} {kind}\n"
        for window, column in columns:
            rest = f',window="{escaped(window)}"}} ' if window else "} "
            for rows in chunks:
                pairs = zip(labels[rows], column(rows), strict=True)
                yield "".join([f"{name}{of}{rest}{v}\n" for of, v in pairs if v is not None])


def _info(readings: Readings, labels: list[str], chunks: list[slice]) -> Iterator[str]:
    name, config = "availmon_connection_info", readings.config
    yield f"# HELP {name} A connection or a service, with its labels.\n# TYPE {name} gauge\n"

    def configured(of: str) -> str:
        return "".join(f',{key}="{escaped(text)}"' for key, text in config.labels_for(of).items())

    unlisted = configured("")
    for rows in chunks:
        lines = []
        for row, of in enumerate(readings.names[rows], rows.start):
            kind = "connection" if row < readings.first_service else "service"
            own = configured(of) if of in config.connections or kind == "service" else unlisted
            lines.append(f'{name}{labels[row]},kind="{kind}"{own}}} 1\n')
        yield "".join(lines)


def _ratios(parts: Sequence[int], wholes: Sequence[int]) -> list[object]:
    # Most ratios are 1, and writing a float is the dearest step of a scrape.
    return [
        None if not whole else "1" if part == whole else part / whole
        for part, whole in zip(parts, wholes, strict=True)
    ]


def _observed(window: WindowReadings, rows: slice) -> list[int]:
    return [a + u for a, u in zip(window.available[rows], window.unavailable[rows], strict=True)]


def _accountable(window: WindowReadings, rows: slice) -> list[int]:
    return [window.seconds - excluded for excluded in window.excluded[rows]]


def _families(readings: Readings) -> Iterator[tuple[str, str, str, list[tuple[str, Column]]]]:
    def plain(column: Column) -> list[tuple[str, Column]]:
        return [("", column)]

    def counter(index: int) -> list[tuple[str, Column]]:
        return plain(lambda rows: [counters[index] for counters in readings.counters[rows]])

    def windowed(
        column: Callable[[WindowReadings, slice], Sequence[object]],
    ) -> list[tuple[str, Column]]:
        exported = [
            each for each in readings.windows if each.label in readings.config.metrics.windows
        ]
        return [(window.label, partial(column, window)) for window in exported]

    shown = {State.AVAILABLE.value: "1", State.UNAVAILABLE.value: "0"}
    yield (
        "available",
        "gauge",
        "The latest decided state, whatever the exclusions; absent without recent evidence.",
        plain(lambda rows: [shown.get(state) for state in readings.states[rows]]),
    )
    yield (
        "excluded",
        "gauge",
        "1 during maintenance or outside service hours.",
        plain(lambda rows: readings.excluded[rows]),
    )
    yield "available_seconds_total", "counter", "Seconds decided to be available.", counter(0)
    yield "unavailable_seconds_total", "counter", "Seconds decided to be unavailable.", counter(1)
    yield "outages_total", "counter", "Outages begun.", counter(2)
    yield (
        "last_event_timestamp_seconds",
        "gauge",
        "The time of the newest event.",
        plain(lambda rows: [time or None for time in readings.last_events[rows]]),
    )
    yield (
        "availability_ratio",
        "gauge",
        "Available time over available plus unavailable time (AR).",
        windowed(lambda window, rows: _ratios(window.available[rows], _observed(window, rows))),
    )
    yield (
        "mtbso_seconds",
        "gauge",
        "Mean time between service outages: available time per outage.",
        windowed(lambda window, rows: _ratios(window.available[rows], window.outages[rows])),
    )
    yield (
        "mttr_seconds",
        "gauge",
        "Mean time to restore: unavailable time per outage.",
        windowed(lambda window, rows: _ratios(window.unavailable[rows], window.outages[rows])),
    )
    yield (
        "coverage_ratio",
        "gauge",
        "The share of the window, less exclusions, whose state is known.",
        windowed(lambda window, rows: _ratios(_observed(window, rows), _accountable(window, rows))),
    )
    yield (
        "window_outages",
        "gauge",
        "Outages with a second in the window.",
        windowed(lambda window, rows: window.outages[rows]),
    )

    objectives = _objectives(readings)
    if not any(objectives):
        return

    def target(key: str) -> list[tuple[str, Column]]:
        @cache
        def text(number: int) -> str | None:
            value = getattr(by_id[number], key, None)
            return None if value is None else str(float(value))

        return plain(lambda rows: [text(id(objective)) for objective in objectives[rows]])

    def budgets(window: WindowReadings, rows: slice) -> list[int | None]:
        pairs = zip(objectives[rows], _accountable(window, rows), strict=True)
        return [each.downtime_budget(seconds) if each else None for each, seconds in pairs]

    def remaining(window: WindowReadings, rows: slice) -> list[int | None]:
        pairs = zip(budgets(window, rows), window.unavailable[rows], strict=True)
        return [None if budget is None else budget - spent for budget, spent in pairs]

    by_id = {id(objective): objective for objective in objectives}
    for name, key, meaning in (
        ("availability_ratio", "availability", "The least availability ratio"),
        ("outages_per_year", "outages_per_year", "The most outages in 365 days"),
        ("mtbso_seconds", "mtbso", "The least mean time between service outages"),
        ("mttr_seconds", "mttr", "The longest mean time to restore"),
        ("coverage_ratio", "min_coverage", "The least coverage for a verdict"),
    ):
        yield f"objective_{name}", "gauge", f"{meaning} that the objective allows.", target(key)
    yield (
        "downtime_budget_seconds",
        "gauge",
        "The unavailable time that the objective allows in the window.",
        windowed(budgets),
    )
    yield (
        "downtime_budget_remaining_seconds",
        "gauge",
        "The budget less the unavailable time; below 0 once it is overspent.",
        windowed(remaining),
    )


def _objectives(readings: Readings) -> list[Objective | None]:
    return [readings.config.objective_for(name) for name in readings.names]
