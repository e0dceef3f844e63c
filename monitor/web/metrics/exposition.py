"""The series of each connection and service, in the Prometheus text format.

The text is built from columns, one chunk of rows at a time, with operations that loop in C. A
client library creates an object for each sample. That takes ten times as long, and keeps the whole
scrape in memory.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, lru_cache, partial
from itertools import compress, repeat
from operator import add, attrgetter, sub, truediv
from typing import Any, NamedTuple, TypeAlias

import msgspec

from monitor.core.accounting.objectives import Objective, remaining_budget
from monitor.core.timeline import State
from monitor.daemon.snapshot import FleetSnapshot, WindowFigures

_ROWS_PER_CHUNK = 2000
_STATE_VALUES = bytes(state == State.AVAILABLE for state in range(256))

# For a slice of the rows: which of them have the series (None for all), and those rows' values.
Values: TypeAlias = tuple[Sequence[object] | None, Iterable[object]]
Column: TypeAlias = Callable[[slice], Values]


class _Family(NamedTuple):
    name: str
    help_text: str
    # Each column is paired with the value of its `window` label, or with "" if it has none.
    columns: list[tuple[str, Column]]


def escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def expose(snapshot: FleetSnapshot, shown: Callable[[str], str] = str) -> Iterator[bytes]:
    """`shown` gives the text to export for the value of a configured label."""
    count = len(snapshot.names)
    chunks = [slice(row, row + _ROWS_PER_CHUNK) for row in range(0, count, _ROWS_PER_CHUNK)]
    labels: list[bytes] = []
    yield help_and_type(
        "connection_info",
        "Always 1. The labels give the kind (connection or service) and the configured labels.",
    )
    for rows in chunks:
        labels += "\n".join(map(escaped, snapshot.names[rows])).encode().split(b"\n")
        yield _lines("connection_info", labels[rows], b'",kind="', _info(snapshot, rows, shown))
    for name, help_text, columns in (*_measured(snapshot), *_objectives(snapshot)):
        yield help_and_type(name, help_text)
        for window, column in columns:
            rest = (f'",window="{escaped(window)}"}} ' if window else '"} ').encode()
            for rows in chunks:
                present, values = column(rows)
                own = labels[rows] if present is None else list(compress(labels[rows], present))
                # A JSON number is a valid sample value, and msgspec writes floats ten times faster.
                yield _lines(name, own, rest, msgspec.json.encode(list(values))[1:-1].split(b","))
    yield help_and_type(
        "window_truncated",
        "1 if retention has deleted history that is in the window, otherwise 0.",
    )
    for each in snapshot.windows:
        if each.label in snapshot.config.metrics.windows:
            series = f'availmon_window_truncated{{window="{escaped(each.label)}"}}'
            yield f"{series} {int(bool(each.deleted))}\n".encode()


def help_and_type(name: str, help_text: str) -> bytes:
    kind = "counter" if name.endswith("_total") else "gauge"
    return f"# HELP availmon_{name} {help_text}\n# TYPE availmon_{name} {kind}\n".encode()


def _lines(name: str, labels: list[bytes], rest: bytes, endings: list[bytes]) -> bytes:
    if not labels:
        return b""
    opening = f'availmon_{name}{{connection="'.encode()
    parts = [b"\n" + opening, b"", rest, b""] * len(labels)
    parts[0], parts[1::4], parts[3::4] = opening, labels, endings
    parts.append(b"\n")
    return b"".join(parts)


def _info(snapshot: FleetSnapshot, rows: slice, shown: Callable[[str], str]) -> list[bytes]:
    config = snapshot.config

    def ending(labels: Mapping[str, str], kind: str) -> bytes:
        pairs = (f',{key}="{escaped(shown(text))}"' for key, text in labels.items())
        return f'{kind}"{"".join(pairs)}}} 1'.encode()

    labels = config.defaults.get("labels", {}).items()
    default_ending = ending({key: text for key, text in labels if text is not None}, "connection")
    return [
        ending(config.labels_for(name), "connection" if row < snapshot.first_service else "service")
        if config.layers_for(name)
        else default_ending
        for row, name in enumerate(snapshot.names[rows], rows.start)
    ]


def _ratios(parts: Iterable[int], wholes: Sequence[int]) -> Values:
    return wholes, map(truediv, compress(parts, wholes), filter(None, wholes))


def _unless_none(values: Sequence[object]) -> Values:
    if None not in values:
        return None, values
    return [each is not None for each in values], [each for each in values if each is not None]


def _observed(window: WindowFigures, rows: slice) -> list[int]:
    return list(map(add, window.available[rows], window.unavailable[rows]))


def _accountable(window: WindowFigures, rows: slice) -> list[int]:
    return list(map(sub, repeat(window.seconds), window.excluded[rows]))


def _windowed(
    snapshot: FleetSnapshot,
    name: str,
    help_text: str,
    column: Callable[[WindowFigures, slice], Values],
) -> _Family:
    exported = [each for each in snapshot.windows if each.label in snapshot.config.metrics.windows]
    return _Family(
        name, help_text, [(window.label, partial(column, window)) for window in exported]
    )


def _measured(snapshot: FleetSnapshot) -> Iterator[_Family]:
    def states(rows: slice) -> Values:
        known = snapshot.states[rows]
        return known, compress(known.translate(_STATE_VALUES), known)

    def counter(field: str, rows: slice) -> Values:
        return None, map(attrgetter(field), snapshot.counters[rows])

    def degraded(rows: slice) -> Values:
        own = snapshot.counters[rows.start : min(rows.stop, snapshot.first_service)]
        return own, map(attrgetter("degraded_seconds"), own)

    def behind_failure(rows: slice) -> Values:
        causes = snapshot.causes
        present = [name in causes for name in snapshot.names[rows]] if causes else []
        return present, repeat(1, sum(present))

    def last_events(rows: slice) -> Values:
        return snapshot.last_events[rows], filter(None, snapshot.last_events[rows])

    plain: tuple[tuple[str, str, Column], ...] = (
        (
            "available",
            "1 if the latest confirmed state is available, 0 if unavailable. "
            "Absent when the evidence is stale.",
            states,
        ),
        (
            "excluded",
            "1 during maintenance or outside service hours, otherwise 0.",
            lambda rows: (None, snapshot.excluded[rows]),
        ),
        (
            "dependency_unavailable",
            "1 while the state is unknown because a dependency is unavailable. Otherwise absent.",
            behind_failure,
        ),
        (
            "available_seconds_total",
            "Seconds confirmed as available, not counting excluded time.",
            partial(counter, "available_seconds"),
        ),
        (
            "unavailable_seconds_total",
            "Seconds confirmed as unavailable, not counting excluded time.",
            partial(counter, "unavailable_seconds"),
        ),
        (
            "outages_total",
            "Number of confirmed outages, not counting those in excluded time.",
            partial(counter, "outages"),
        ),
        (
            "degraded_seconds_total",
            "Seconds that were available but had bad evidence, such as errors or loss.",
            degraded,
        ),
        (
            "last_event_timestamp_seconds",
            "Timestamp of the connection's newest event, in seconds since the Unix epoch.",
            last_events,
        ),
    )
    for name, help_text, column in plain:
        yield _Family(name, help_text, [("", column)])
    windowed = partial(_windowed, snapshot)
    yield windowed(
        "availability_ratio",
        "Availability ratio (AR) in the window: available time divided by observed time, from 0 "
        "to 1.",
        lambda window, rows: _ratios(window.available[rows], _observed(window, rows)),
    )
    yield windowed(
        "mtbso_seconds",
        "Mean time between service outages in the window: available seconds per outage.",
        lambda window, rows: _ratios(window.available[rows], window.outages[rows]),
    )
    yield windowed(
        "mttr_seconds",
        "Mean time to restore in the window: unavailable seconds per outage.",
        lambda window, rows: _ratios(window.unavailable[rows], window.outages[rows]),
    )
    yield windowed(
        "coverage_ratio",
        "Share of the window in which the state is known, from 0 to 1. "
        "Excluded time is not counted.",
        lambda window, rows: _ratios(_observed(window, rows), _accountable(window, rows)),
    )
    yield windowed(
        "window_outages",
        "Number of outages that are at least partly in the window.",
        lambda window, rows: (None, window.outages[rows]),
    )


def _objectives(snapshot: FleetSnapshot) -> Iterator[_Family]:
    config = snapshot.config
    entries: Iterable[Any] = (
        config.defaults,
        *config.connections.values(),
        *config.services.values(),
    )
    if not any(entry.get("objective") for entry in entries):
        return
    # Most names share a few objectives, so each row has only the number of its objective.
    distinct: list[Objective | None] = []
    numbers_by_id: dict[int, int] = {}

    @cache
    def numbers(start: int, stop: int) -> list[int]:
        objectives = list(map(config.objective_for, snapshot.names[start:stop]))
        for key, objective in dict(zip(map(id, objectives), objectives, strict=True)).items():
            if numbers_by_id.setdefault(key, len(distinct)) == len(distinct):
                distinct.append(objective)
        return list(map(numbers_by_id.__getitem__, map(id, objectives)))

    @cache
    def target(key: str, number: int) -> float | None:
        value = getattr(distinct[number], key, None)
        return None if value is None else float(value)

    @lru_cache(_ROWS_PER_CHUNK)
    def budget(length: int | None, number: int, accountable: int) -> int | None:
        """With a window's `length`, return a budget only if the objective applies to it."""
        each = distinct[number]
        applies = each and (length is None or each.has_budget_for(length))
        return each.downtime_budget(accountable) if each and applies else None

    def targets(key: str, rows: slice) -> Values:
        return _unless_none(list(map(target, repeat(key), numbers(rows.start, rows.stop))))

    def long_outages(rows: slice) -> Values:
        found = map(snapshot.long_outages.get, snapshot.names[rows])
        return _unless_none([each[0] if each else None for each in found])

    def budgets(window: WindowFigures, rows: slice, length: int | None = None) -> list[int | None]:
        own = numbers(rows.start, rows.stop)
        return list(map(budget, repeat(length), own, _accountable(window, rows)))

    def remaining(window: WindowFigures, rows: slice) -> Values:
        limits = budgets(window, rows, window.length)
        deleted = map(window.deleted.__contains__, range(rows.start, rows.stop))
        return _unless_none(list(map(remaining_budget, limits, window.unavailable[rows], deleted)))

    for name, key, help_text in (
        ("availability_ratio", "availability", "Lowest availability ratio (0 to 1)"),
        ("outages_per_year", "outages_per_year", "Highest number of outages in 365 days"),
        ("mtbso_seconds", "mtbso", "Shortest mean time between service outages, in seconds,"),
        ("mttr_seconds", "mttr", "Longest mean time to restore, in seconds,"),
        ("coverage_ratio", "min_coverage", "Lowest share of observed time (0 to 1)"),
    ):
        help_text = f"{help_text} that the objective allows."
        yield _Family(f"objective_{name}", help_text, [("", partial(targets, key))])
    yield _Family(
        "objective_window_seconds",
        "Length of the only window in which the availability objective applies (G.827 7.2).",
        [("", partial(targets, "availability_window"))],
    )
    yield _Family(
        "objective_counted_outages",
        "Outages in 365 days that are at least as long as the objective's min_outage.",
        [("", long_outages)] if snapshot.long_outages else [],
    )
    yield _windowed(
        snapshot,
        "downtime_budget_seconds",
        "Seconds of unavailable time that the objective allows in the window.",
        lambda window, rows: _unless_none(budgets(window, rows)),
    )
    yield _windowed(
        snapshot,
        "downtime_budget_remaining_seconds",
        "Seconds of the downtime budget that remain in the window. "
        "Negative if the budget is exceeded. Absent if deleted history makes it unknown.",
        remaining,
    )
