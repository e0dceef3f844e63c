"""Retire a connection, or its streams of one type, and measure what that changes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from monitor.core.accounting.effects import Effect
from monitor.core.accounting.figures import Figures, measure
from monitor.core.errors import UsageError
from monitor.core.observation import Observation
from monitor.core.streams.connection import Connection, Retirement
from monitor.core.streams.hysteresis import DOWN
from monitor.core.streams.stream import Stream
from monitor.core.timeline import exclude
from monitor.core.times import format_time
from monitor.store import decisions
from monitor.store.names import NameHistory
from monitor.store.reader import StoreReader, snapshot

# A running daemon stores its watermark at most this many seconds late, in addition to its grace.
_WATERMARK_DELAY = 15


class Retired(NamedTuple):
    """`silent_outage` is the seconds before `since` that count as an outage for lack of replies.

    `retirements` has all those that the connection has afterwards.
    """

    since: int
    effect: Effect
    retirements: Sequence[Retirement]
    still_configured: bool = False
    hides_until: int | None = None
    silent_outage: int = 0


def retire(
    directory: Path,
    name: str,
    kind: str | None,
    since: int | Literal["last-event"] | None,
    now: int,
    *,
    author: str = "",
    reason: str = "",
    dry_run: bool = False,
    preview: Callable[[Retired], None] = lambda retired: None,
) -> Retired:
    """`preview` is called while the store is still unchanged."""
    with snapshot(directory, now) as reader:
        connection = _load(reader, name)
        if connection is None:
            NameHistory.of(reader.database).refuse_former_name(name)
            raise UsageError(
                f"the store {directory} has no events of '{name}'; "
                "`availmon report` lists its connections"
            )
        streams = [each for each in connection.streams.values() if kind in (None, each.type)]
        if not streams:
            types = ", ".join(sorted({stream.type for stream in connection.streams.values()}))
            raise UsageError(f"'{name}' has no stream of type '{kind}'; its types are: {types}")
        covered = max(stream.covered() for stream in streams)
        if since is None or since == "last-event":
            since = now if since is None else min(now, covered)
        else:
            _check_time(connection, since, now)
        # Events that are already stored must not make the connection active again.
        until = max(since + 1, covered)
        in_force = [*(each.retirement for each in _in_force(reader, name)), (kind, since, until)]
        retired = Retired(
            since,
            _effect(reader, connection, in_force, since),
            in_force,
            name in reader.config.configured_connections,
            until if min(until, now) > since + 1 else None,
            max(_silent_outage(stream, since, _observation(reader)) for stream in streams),
        )
    preview(retired)
    if not dry_run:
        decisions.add_retirement(directory, name, kind, since, until, now, author, reason)
    return retired


def undo(
    directory: Path,
    name: str,
    now: int,
    *,
    author: str = "",
    reason: str = "",
    dry_run: bool = False,
    preview: Callable[[Retired], None] = lambda retired: None,
) -> Retired:
    """Undo the latest retirement of `name`."""
    with snapshot(directory, now) as reader:
        in_force = _in_force(reader, name)
        if not in_force:
            NameHistory.of(reader.database).refuse_former_name(name)
            raise UsageError(f"'{name}' has no retirement to undo")
        latest, effect = in_force.pop(), Effect()
        remaining = [each.retirement for each in in_force]
        if connection := _load(reader, name):
            effect = _effect(reader, connection, remaining, latest.since)
    retired = Retired(latest.since, effect, remaining)
    preview(retired)
    if not dry_run:
        decisions.undo_retirement(directory, latest.id, now, author, reason)
    return retired


def _in_force(reader: StoreReader, name: str) -> list[decisions.RetirementRecord]:
    records = NameHistory.of(reader.database).retirements(reader.database)
    return [each for each in records if each.name == name and each.undone_at is None]


def _load(reader: StoreReader, name: str) -> Connection | None:
    reader.read(name.__eq__)
    return reader.engine.connections.get(name)


def _check_time(connection: Connection, since: int, now: int) -> None:
    if since > now:
        raise UsageError(
            f"{format_time(since)} is in the future; run this command again after that time"
        )
    if since < connection.first_event:
        first = format_time(connection.first_event)
        raise UsageError(
            f"{format_time(since)} is before the first event of '{connection.name}'; "
            f"correct the time, or use --since {first} to hide all of its history"
        )


def _observation(reader: StoreReader) -> Observation:
    """A running daemon will soon evaluate the silence up to now, so include that silence."""
    observation = reader.observation
    if observation.now - observation.watermark <= reader.config.ingest.grace + _WATERMARK_DELAY:
        return observation.advanced(observation.now, observation.now, grace=0)
    return observation


def _effect(
    reader: StoreReader, connection: Connection, retirements: Sequence[Retirement], since: int
) -> Effect:
    """Give the loaded connection these retirements, and return how its figures change."""
    history, observation = connection.rule_history, _observation(reader)
    start, end = max(reader.kept_from, since - max(history.lookback.values())), observation.now
    exclusions = reader.config.exclusions(reader.name_history.maintenance(reader.database))
    excluded = exclusions.calendar_for(connection.name).intervals(start, end)

    def figures() -> Figures:
        runs = exclude(connection.timeline(start, end, observation), excluded)
        return measure(runs, history.current.forget)

    before = figures()
    connection.set_retirements(retirements)
    return Effect.between(before, figures())


def _silent_outage(stream: Stream, since: int, observation: Observation) -> int:
    last_reply = stream.covered()
    if stream.type != "reply" or last_reply >= since:
        return 0
    return sum(
        max(0, min(end, since) - max(start, last_reply))
        for start, end, phase in stream.phases(last_reply, since, observation)
        if phase & DOWN
    )
