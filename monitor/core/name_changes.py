"""Make the connections of a `MonitorState` fit new names. `core.names` explains the terms."""

from collections.abc import Mapping
from typing import NamedTuple

from monitor.core.intervals import subtract
from monitor.core.joining import Piece, joined_calls, joined_connection
from monitor.core.measures.calls import CallRun
from monitor.core.names import Names, Share, original_name
from monitor.core.state import MonitorState
from monitor.core.streams.connection import Connection
from monitor.core.times import FOREVER


class Rebuilt(NamedTuple):
    """What replaces a connection or an original. `connection` is None if nothing is left of it."""

    connection: Connection | None
    calls: Mapping[str, list[CallRun]]
    # The connections or originals that had the later events of this one before the change.
    continues: list[str]


def change_names(
    state: MonitorState, names: Names, time: int, deleted: str | None = None, until: int = 0
) -> dict[str, Rebuilt]:
    """Use `names` from `time` on, and delete what the connection `deleted` has before `until`.

    The affected connections are replaced by new objects without retirements. The caller must give
    the calls in the result to the call log.
    """
    before = state.names
    removed = before.shares_of(deleted) if deleted else []

    def holder(sent: str) -> str:
        return original_name(sent) if before.has_original(sent) else sent

    def rebuild(name: str, shares: list[Share]) -> Rebuilt:
        pieces = []
        for sent, start, end, _ in shares:
            gone = [(each.since, min(each.until, until)) for each in removed if each.sent == sent]
            if source := state.engine_of(holder(sent)).connections.get(holder(sent)):
                kept = subtract([(start, end)], [each for each in gone if each[0] < each[1]])
                pieces += [Piece(source, *period) for period in kept]
        ended = {holder(each.sent) for each in removed if each.until == FOREVER}
        continues = sorted({each.name for each, _, end in pieces if end == FOREVER} - ended)
        calls = joined_calls(state.calls, pieces)
        return Rebuilt(joined_connection(name, pieces), calls, continues)

    listed = before.listed() | names.listed()
    owners = {name for name in listed if before.shares_of(name) != names.shares_of(name)}
    owners.update([deleted] if deleted else [])
    result = {name: rebuild(name, names.shares_of(name)) for name in sorted(owners)}
    shares = [share for name in owners for share in before.shares_of(name) + names.shares_of(name)]
    for sent in sorted({share.sent for share in shares}):
        whole = [Share(sent, 0, FOREVER, sent)] if names.has_original(sent) else []
        result[original_name(sent)] = rebuild(original_name(sent), whole)

    state.use_names(names)
    for name, (connection, _, _) in result.items():
        engine = state.engine_of(name)
        engine.remove(name)
        if connection:
            history, rules = connection.rule_history, state.rules_for(name)
            if history.current != rules:
                connection.adopt(history.followed_by(rules, max(time, history.versions[-1][0])))
            engine.connections[name] = engine.changed[name] = connection
    return result
