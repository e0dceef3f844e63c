"""Retire a connection, or its streams of one type."""

from pathlib import Path
from typing import NamedTuple

from monitor.core.errors import UsageError
from monitor.core.times import format_time
from monitor.store.decisions import add_retirement
from monitor.store.reader import snapshot


class Retired(NamedTuple):
    since: int
    still_configured: bool
    hides_until: int | None


def retire(directory: Path, name: str, kind: str | None, since: int | None, now: int) -> Retired:
    if since is not None and since > now:
        raise UsageError(
            f"{format_time(since)} is in the future; run this command again after that time"
        )
    with snapshot(directory, now) as reader:
        reader.read(name.__eq__)
        connection = reader.engine.connections.get(name)
        configured = name in reader.config.connections
    if connection is None:
        raise UsageError(
            f"the store {directory} has no events of '{name}'; "
            "`availmon report` lists its connections"
        )
    streams = [stream for stream in connection.streams.values() if kind in (None, stream.type)]
    if not streams:
        types = ", ".join(sorted({stream.type for stream in connection.streams.values()}))
        raise UsageError(f"'{name}' has no stream of type '{kind}'; its types are: {types}")
    since = now if since is None else since
    # Events that are already stored must not make the connection active again.
    until = max(since + 1, *(stream.covered() for stream in streams))
    add_retirement(directory, name, kind, since, until)
    return Retired(since, configured, until if min(until, now) > since + 1 else None)
