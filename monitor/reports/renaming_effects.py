"""Describe what a renaming or deletion does to the figures, and what the operator should check."""

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from shlex import quote
from typing import Any, NamedTuple

from monitor.config import Config
from monitor.config.sections.groups import group_members
from monitor.config.sections.services import service_members
from monitor.core.accounting.effects import Effect
from monitor.core.accounting.figures import measure
from monitor.core.accounting.objectives import Verdict
from monitor.core.times import format_time
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.previews import Preview, compare
from monitor.reports.render.wording import counted, some
from monitor.reports.verdict_changes import VerdictChange
from monitor.store.names import DELETE
from monitor.store.record import Decision

# A connection with an event in this many seconds probably still has a sender.
_RECENT_SECONDS = 300


class History(NamedTuple):
    """What the store has of one connection, after exclusions."""

    start: int
    last_event: int
    totals: Effect

    @classmethod
    def of(cls, dataset: Dataset, name: str) -> "History | None":
        for source, connection in dataset.measured(name):
            start, end = max(connection.first_event, source.kept_from), dataset.now
            runs = dataset.timeline(name, start, end) if start < end else []
            found = measure(runs, dataset.forget(name, end))
            totals = Effect(found.available_seconds, found.unavailable_seconds, found.outage_count)
            return cls(start, max(start, int(connection.last_event)), totals)
        return None

    def __str__(self) -> str:
        available, unavailable, outages = self.totals
        return (
            f"events from {format_time(self.start)} to {format_time(self.last_event)}, with "
            f"{available:,} s available, {unavailable:,} s unavailable and "
            f"{counted(outages, 'outage')}"
        )

    def document(self) -> dict[str, Any]:
        times = {"from": format_time(self.start), "last_event": format_time(self.last_event)}
        return times | self.totals._asdict()


def preview(entry: Decision, before: Dataset, after: Dataset, *, is_complete: bool) -> Preview:
    """Compare the datasets. What only moves from one name to the other is not a change."""
    found = compare(before, after, entry.names, (0, before.now), is_complete=is_complete)
    own = [each for each in found.verdicts if each.name in entry.names]
    moved = {each for each in own if any(_has_moved(each, other) for other in own)}
    found.verdicts = [each for each in found.verdicts if each not in moved]
    closings_after = {each.id: each for each in after.sources[0].record}
    for closing, names in found.closed:
        # A closed statement follows its connection to the new name.
        successors = [*filter(closings_after[closing.id].affects, entry.names)]
        period = closing.since or 0, closing.until or before.now
        timelines = [after.timeline(name, *period) for name in successors]
        for name in set(entry.names).intersection(names):
            if entry.kind == DELETE or before.timeline(name, *period) in timelines:
                names.remove(name)
    found.closed = [each for each in found.closed if each.names]
    return found


def _has_moved(one: VerdictChange, other: VerdictChange) -> bool:
    is_opposite = (one.before, one.after) == (other.after, other.before)
    is_same_period = (one.period, one.contract) == (other.period, other.contract)
    return is_opposite and is_same_period and Verdict.UNDETERMINED in (one.before, one.after)


def joining_warnings(before: Dataset, old: str, new: str) -> Iterator[str]:
    """Warn of what, in one of two histories, does not suit the other one."""
    if not before.measured(new):
        return
    ((source, first),), ((_, second),) = before.measured(old), before.measured(new)
    start = max(first.first_event, second.first_event)
    end = min(first.span()[1], second.span()[1])
    if start < end:
        yield (
            f"both names have events from {format_time(start)} to {format_time(end)}; each second "
            "counts once; if they are different links, undo this renaming"
        )
    for ended, other in ((first, second), (second, first)):
        for each in source.retirements:
            is_in_force = each.name == ended.name and each.undone_at is None
            if is_in_force and other.first_event < each.until:
                yield (
                    f"the retirement of {ended.name} as of {format_time(each.since)} now also "
                    f"applies to the events of {other.name}; `availmon retire --undo` ends it"
                )
        silent = {
            key[0]
            for key, stream in ended.streams.items()
            if key not in other.streams and key[0] in ("reply", "status")
            if not stream.is_retired() and ended.last_event < other.last_event
        }
        for kind in sorted(silent):
            yield (
                f"{ended.name} has a {kind} stream that {other.name} has not, and its silence "
                f"counts for {new}; if it has no sender any more, use "
                f"`availmon retire {quote(new)} --type {kind} --since last-event`"
            )


def configuration_warnings(config: Config, old: str, new: str) -> Iterator[str]:
    """Name the places in the configuration that apply to only one of the two names."""
    yield from lost_settings(config, old, new)
    earlier = dict(_places(config, old))
    if gained := [place for place, _ in _places(config, new) if place not in earlier]:
        verb = "applies" if len(gained) == 1 else "apply"
        yield f"in the configuration, {some(gained)} now also {verb} to the history of {old}"


def lost_settings(config: Config, old: str, new: str) -> Iterator[str]:
    kept = dict(_places(config, new))
    for place, consequence in _places(config, old):
        if place not in kept:
            yield (
                f"in the configuration, {place} applies to {old} but not to {new}, so "
                f"{consequence}; change the name there, and reload"
            )


def deletion_warnings(before: Dataset, name: str) -> Iterator[str]:
    if places := [place for place, _ in _places(before.config, name, with_globs=False)]:
        yield (
            f"the configuration still names {name} in {some(places)}, where it now has only "
            "unknown time; remove it there, and reload"
        )
    if any(before.now - each.last_event < _RECENT_SECONDS for _, each in before.measured(name)):
        yield f"{name} has recent events; stop its sender, or it starts a new history"


def _places(config: Config, name: str, *, with_globs: bool = True) -> Iterator[tuple[str, str]]:
    """Yield each place that applies to a name, and what is lost without it."""

    def matches(patterns: Iterable[str]) -> bool:
        return any(each == name or (with_globs and fnmatchcase(name, each)) for each in patterns)

    for key in config.connections:
        if key == name or (with_globs and key in config.entries.globs and matches([key])):
            lost = "objective, labels, service hours and dependencies"
            rules = "" if key == name else "rules, "
            yield f"connections.{key}", f"its {rules}{lost} no longer apply"
    for key, service in config.services.items():
        if name in service_members({key: service}):
            yield f"services.{key}", "that member has only unknown time"
    for key, group in config.groups.items():
        if name in group_members({key: group}):
            yield f"groups.{key}", "that member has only unknown time"
    for key, population in config.populations.items():
        if matches(population["connections"]):
            yield f"populations.{key}", "the connection leaves that population"
    if name in config.dependencies.names:
        yield "`depends_on`", "its outages no longer explain those of the connections behind it"
    for number, entry in enumerate(config.maintenance, 1):
        if matches(entry.connections):
            yield f"maintenance entry {number}", "its windows are no longer excluded"
    for key, contract in config.contracts.items():
        if matches(contract["connections"]):
            yield f"contracts.{key}", "the connection gets no credits under that contract"
