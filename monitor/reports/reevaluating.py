"""Apply today's rules to past evidence: find what would change, and record the decision."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from monitor.config import Config
from monitor.config.parsing.problems import nearest
from monitor.core.accounting.effects import Effect, changed_runs
from monitor.core.accounting.figures import Figures, measure
from monitor.core.accounting.services import names_within
from monitor.core.errors import UsageError
from monitor.core.intervals import Interval, clip, length
from monitor.core.rule_changes import Difference, all_differences, reapplicable_values
from monitor.core.rule_history import RuleHistory
from monitor.core.rules import Rules
from monitor.core.streams.connection import Connection
from monitor.core.times import format_time
from monitor.reports import previews
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.from_stores import StoreDataset, open_stores
from monitor.reports.query import Query
from monitor.reports.render.wording import some
from monitor.reports.runs import cut
from monitor.store.reevaluations import (
    Reevaluation,
    RuleChange,
    add_reevaluation,
    apply_reevaluations,
)


class Preview(NamedTuple):
    """`figures` has the period's figures before and after, for connections and their services.

    `consequences` also covers the time outside the period, and the dependent connections.
    """

    period: Interval
    zone: ZoneInfo
    changes: Sequence[RuleChange]
    figures: Mapping[str, tuple[Figures, Figures]]
    warnings: Sequence[str]
    consequences: previews.Preview


def reevaluate(
    directory: Path,
    config: Config | None,
    patterns: Sequence[str],
    query: Query,
    now: int,
    *,
    author: str = "",
    reason: str = "",
    dry_run: bool = False,
) -> Preview:
    """Apply the rules of `config`, or else those that the daemon last ran with."""
    with open_stores([directory], config, now) as dataset:
        (source,), today = dataset.sources, config or dataset.config
        since, until = _period(dataset, query)
        differing = {
            name: found
            for name in _chosen(dataset, patterns)
            if (found := dataset.rule_differences(name, today, since, until))
        }
        changes = _changes(differing, today, since, until)
        record = Reevaluation(since, until, changes, now, author, reason)
        histories = {name: source.engine.connections[name].rule_history for name in differing}
        period = max(since, min(dataset.span()[0], until)), until
        names = {name for change in changes for name in change.effects}
        assert isinstance(dataset, StoreDataset)
        after = previews.changed_copy(
            dataset, names, lambda engine: apply_reevaluations(engine, [record])
        )
        figures, outside = _measure(dataset, after, record, period)
        changed = (
            min((each.changed_from for each in changes), default=since),
            max((each.changed_until for each in changes), default=until),
        )
        consequences = previews.compare(dataset, after, names, changed, is_complete=dry_run)
        warnings = [
            *_not_reapplicable(differing),
            *_condensed(after, histories, record),
            *_other_warnings(after, today, record, outside),
        ]
    if changes and not dry_run:
        add_reevaluation(directory, record)
    return Preview(period, dataset.config.zone, changes, figures, warnings, consequences)


def _period(dataset: Dataset, query: Query) -> Interval:
    """The period ends where the store's knowledge ends, even if this machine's clock is ahead.

    Later rule changes cannot start before that end, so it must not be in the future.
    """
    known_until = max(dataset.sources[0].observation.watermark, dataset.evidence_span()[1])
    start, end = query.given_ends(dataset)
    since, until = start or 0, min(dataset.now, known_until)
    if start is not None and end is not None and start >= end:
        raise UsageError("the period is empty; --from must be earlier than --to")
    if since >= until:
        raise UsageError(
            f"the store has nothing after {format_time(until)}; choose an earlier period"
        )
    return since, until if end is None else min(end, until)


def _chosen(dataset: Dataset, patterns: Sequence[str]) -> list[str]:
    known = [*dataset.connection_names(), *dataset.service_names()]
    chosen = set() if patterns else set(known)
    for pattern in patterns:
        matches = [pattern] if pattern in dataset else [n for n in known if fnmatchcase(n, pattern)]
        if not matches:
            near = nearest(pattern, known)
            fix = f"did you mean {near!r}?" if near else "`availmon report` lists the names"
            raise UsageError(f"{pattern!r} matches no connection or service; {fix}")
        chosen.update(names_within(matches, dataset.trees))
    return sorted(name for name in chosen if dataset.measured(name))


def _changes(
    differing: Mapping[str, Sequence[Difference]], today: Config, since: int, until: int
) -> list[RuleChange]:
    """Group the connections that get the same change. The effects are measured later."""
    changes: dict[tuple[Rules, tuple[Difference, ...]], RuleChange] = {}
    for name, found in differing.items():
        if applied := tuple(each for each in found if each.is_reapplicable):
            key = (today.rules_for(name), applied)
            if key not in changes:
                changes[key] = RuleChange(reapplicable_values(key[0]), applied, {}, since, until)
            changes[key].effects[name] = Effect()
    return list(changes.values())


def _measure(
    dataset: Dataset, after: Dataset, record: Reevaluation, period: Interval
) -> tuple[dict[str, tuple[Figures, Figures]], dict[str, int]]:
    """Compare the dataset with the one `after` the record, and write the effects into the record.

    Return the period's figures before and after, and the changed seconds outside the period.
    """
    change_of = {name: change for change in record.changes for name in change.effects}
    members = dataset.graph.members_among(dataset.service_names(), change_of)
    services = [name for name, changed in members.items() if changed]
    # A run that crosses an edge of the period changes as a whole, so look beyond both edges.
    start, end = min(period[0], dataset.span()[0]), dataset.now
    figures, outside = {}, {}
    for name in (*sorted(change_of), *services):
        old, old_forget = dataset.timeline(name, start, end), dataset.forget(name, period[1])
        new, forget = after.timeline(name, start, end), after.forget(name, period[1])
        figures[name] = measure(cut(old, *period), old_forget), measure(cut(new, *period), forget)
        if change := change_of.get(name):
            change.effects[name] = Effect.between(measure(old, old_forget), measure(new, forget))
            if changed := [run[:2] for run in changed_runs(old, new)]:
                change.changed_from = min(change.changed_from, changed[0][0])
                change.changed_until = max(change.changed_until, changed[-1][1])
                outside[name] = length(changed) - length(clip(changed, *period))
    return figures, {name: seconds for name, seconds in outside.items() if seconds}


def _not_reapplicable(differing: Mapping[str, Sequence[Difference]]) -> Iterator[str]:
    names_of: dict[Difference, list[str]] = defaultdict(list)
    for name, found in differing.items():
        for difference in found:
            if not difference.is_reapplicable:
                names_of[difference].append(name)
    for difference, names in names_of.items():
        yield (
            f"cannot apply {difference} to the past of {some(names)}: the store keeps the "
            "verdict of each second, but not the raw counts of the events"
        )


def _condensed(
    dataset: Dataset, old_histories: Mapping[str, RuleHistory], record: Reevaluation
) -> Iterator[str]:
    """Warn about gaps that the daemon has already filled in the stored evidence."""
    source = dataset.sources[0]
    until = min(record.until, source.condensed_until)
    names = [
        name
        for name, old in old_histories.items()
        if _has_smaller_bridge(source.engine.connections[name], old, record.since, until)
    ]
    if names:
        yield (
            f"cannot fully apply the smaller bridge to {some(names)} before {format_time(until)}: "
            "the daemon merges old evidence, and the gaps that it has merged stay bridged"
        )


def _has_smaller_bridge(connection: Connection, old: RuleHistory, since: int, until: int) -> bool:
    new, since = connection.rule_history, max(since, connection.first_event)
    starts = {since, *(start for start, _ in old.versions if start > since)}
    return any(
        new.timing_at(stream.type, second).bridge < old.timing_at(stream.type, second).bridge
        for stream in connection.streams.values()
        for second in starts
        # Only archived evidence is ever condensed.
        if second < min(until, stream.evidence.archived_until)
    )


def _other_warnings(
    dataset: Dataset, today: Config, record: Reevaluation, outside: Mapping[str, int]
) -> Iterator[str]:
    if outside:
        yield (
            f"this also changes {sum(outside.values()):,} s of {some(list(outside))} outside the "
            "period, because a state continues across an edge of the period"
        )
    connections = dataset.sources[0].engine.connections
    names = [name for change in record.changes for name in change.effects]
    if stale := [name for name in names if _lacks_rules(connections[name], today)]:
        yield (
            f"the daemon has not loaded these rules for {some(stale)}; reload or start it with "
            "this file, or it applies its old rules to later events"
        )


def _lacks_rules(connection: Connection, today: Config) -> bool:
    current, event_types = connection.rule_history.current, (key[0] for key in connection.streams)
    return bool(all_differences([current], today.rules_for(connection.name), event_types))
