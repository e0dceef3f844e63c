"""Check, preview and enter renamings and deletions. The commands and the HTTP routes share this."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from shlex import quote
from typing import Any, NamedTuple

from monitor.config import Config
from monitor.config.parsing.problems import nearest
from monitor.core.errors import UsageError
from monitor.core.events import MAX_NAME_LENGTH
from monitor.core.names import original_name
from monitor.core.times import format_time
from monitor.reports import renaming_effects as effects
from monitor.reports.annotating import Signature
from monitor.reports.datasets.from_stores import StoreDataset, store_of
from monitor.reports.maintenance import checked_text, measured_names
from monitor.reports.previews import Preview, open_store
from monitor.store.database import StoreError, editing
from monitor.store.names import DELETE, RENAME, NameHistory, last_entry_number, read_name_history
from monitor.store.reader import StoreReader
from monitor.store.record import Decision, add_decision, record_revision


class UnknownNameError(UsageError):
    pass


class Outcome(NamedTuple):
    """`history` is what the connection had before. `notes` say what follows from the decision."""

    entry: Decision
    history: effects.History | None
    preview: Preview
    notes: Sequence[str]
    warnings: Sequence[str]

    def document(self, dry_run: bool) -> dict[str, Any]:
        return {
            "number": None if dry_run else self.entry.number,
            "summary": self.entry.summary,
            "history": self.history and self.history.document(),
            "changes": self.preview.document(),
            "notes": list(self.notes),
            "warnings": [*self.preview.warnings(), *self.warnings],
        }


class _Plan(NamedTuple):
    """`reader` has a second copy of the connections, to which the entry can be applied."""

    directory: Path
    by: Signature
    before: StoreDataset
    reader: StoreReader

    def entry(self, kind: str, summary: str, names: Sequence[str], **details: object) -> Decision:
        by, number = self.by, record_revision(self.reader.database) + 1
        entry = Decision(kind, summary, by.now, by.author, by.reason, number=number)
        return replace(entry, names=tuple(names), details=details)

    def after(self, entry: Decision) -> StoreDataset:
        before, reader = self.before, self.reader
        reader.apply_name_entry(entry)
        for name, connection in before.sources[0].engine.connections.items():
            if name not in entry.names:
                reader.engine.connections.setdefault(name, connection)
        store = store_of(reader, str(self.directory), before.accounting)
        store = replace(
            store, source=replace(store.source, observation=before.sources[0].observation)
        )
        return replace(before, sources=[store.source], stores=[store], _exclusions={})

    def preview(self, entry: Decision, after: StoreDataset) -> Preview:
        return effects.preview(entry, self.before, after, is_complete=self.by.dry_run)

    def require_connection(self, name: str) -> None:
        before = self.before
        if before.measured(name) and name not in before.trees:
            return
        _refuse_service(name, before.config, "it has no history of its own")
        self.reader.name_history.refuse_former_name(name)
        if name in before.configured:
            raise UnknownNameError(
                f"{name!r} has no events in the store; change only the configuration"
            )
        near = nearest(name, measured_names(self.directory))
        fix = f"did you mean {near!r}?" if near else "`availmon report` lists the connections"
        raise UnknownNameError(f"the store has no connection {name[:MAX_NAME_LENGTH]!r}; {fix}")


def rename(
    directory: Path, old: str, new: str, by: Signature, config: Config | None = None
) -> Outcome:
    _check_new_name(new)
    if old == new:
        raise UsageError(f"the old and the new name are both {new!r}; give another new name")

    def decide(plan: _Plan) -> Outcome:
        plan.require_connection(old)
        _refuse_service(new, plan.before.config, "a connection cannot have the same name")
        if (owner := plan.reader.state.names.owner(new)) not in (old, new):
            raise UsageError(
                f"{new!r} is a former name of {owner!r}, and its events count for that connection; "
                f"first free the name with `availmon rename {quote(new)} --reuse`"
            )
        entry = plan.entry(RENAME, f"Renamed {old} to {new}.", [old, new], old=old, new=new)
        before, after = plan.before, plan.after(entry)
        notes = [
            f"events that are sent as {old} count for {new}; before another link gets that "
            f"name, free it with `availmon rename {quote(old)} --reuse`"
        ]
        if own := effects.History.of(before, new):
            notes.insert(0, f"the history that {new} already has is joined with it: {own}")
        warnings = [
            *effects.joining_warnings(before, old, new),
            *effects.configuration_warnings(before.config, old, new),
        ]
        history = effects.History.of(before, old)
        return Outcome(entry, history, plan.preview(entry, after), notes, warnings)

    return _decided(directory, by, config, lambda history: [old, new], decide)


def reuse(
    directory: Path, name: str, since: int | None, by: Signature, config: Config | None = None
) -> Outcome:
    """Let the events with a former name count for a new connection of that name."""
    start = by.now if since is None else since
    if start > by.now:
        raise UsageError(f"{format_time(start)} is in the future; do this again after that time")

    def decide(plan: _Plan) -> Outcome:
        _, first, _, owner = plan.reader.state.names.shares_in(name)[-1]
        if owner == name:
            raise UsageError(
                f"{name[:MAX_NAME_LENGTH]!r} is not a former name, so it needs no freeing; "
                "`availmon history --kind rename` lists the renamings"
            )
        if start < first:
            raise UsageError(
                f"events that are sent as {name!r} count for {owner!r} only since "
                f"{format_time(first)}; give a later time"
            )
        summary = f"Freed {name}, a former name of {owner}, from {format_time(start)}."
        entry = plan.entry(RENAME, summary, [name, owner], reused=name, since=start)
        entry = replace(entry, since=start)
        notes = [f"from then on, events that are sent as {name} no longer count for {owner}"]
        return Outcome(entry, None, plan.preview(entry, plan.after(entry)), notes, [])

    return _decided(directory, by, config, lambda known: [name, known.names.owner(name)], decide)


def undo(
    directory: Path, names: Sequence[str], by: Signature, config: Config | None = None
) -> Outcome:
    """Undo the latest renaming or reuse that has these names. Two names must be in their order."""

    def latest(history: NameHistory) -> Decision:
        for each in reversed(history.in_force):
            is_named = each.names == tuple(names) if names[1:] else names[0] in each.names
            if each.kind == RENAME and is_named:
                _refuse_if_built_on(each, history)
                return each
        raise UnknownNameError(
            f"there is no renaming of {' to '.join(repr(n[:MAX_NAME_LENGTH]) for n in names)} "
            "to undo; `availmon history --kind rename` lists the renamings"
        )

    def decide(plan: _Plan) -> Outcome:
        history = plan.reader.name_history
        undone = latest(history)
        old, new = undone.names
        others = NameHistory(each for each in history.entries if each is not undone).names
        originals = plan.reader.state.originals.connections
        had_events = any(
            (original := originals.get(original_name(sent)))
            and original.first_event < until
            and since <= original.last_event
            for sent, since, until, _ in others.shares_of(new)
        )
        what = f"reuse of {old}" if "reused" in undone.details else f"renaming of {old} to {new}"
        details = {**undone.details, "new_had_events": had_events}
        entry = plan.entry(RENAME, f"Undid the {what}.", undone.names, **details)
        entry = replace(entry, withdraws=undone.id, since=undone.since)
        after, notes, warnings = plan.after(entry), [], list[str]()
        if "old" in details and had_events:
            notes.append(
                f"{new} keeps the events that were sent with its name, and the decisions that "
                f"were entered for it; to have all history under {old}, rename {new} to {old}"
            )
        elif "old" in details:
            warnings += effects.lost_settings(after.config, new, old)
        return Outcome(entry, None, plan.preview(entry, after), notes, warnings)

    return _decided(directory, by, config, lambda history: latest(history).names, decide)


def delete(directory: Path, name: str, by: Signature, config: Config | None = None) -> Outcome:
    """Enter the deletion. A daemon, or else `finish_deletions`, then removes the rows."""

    def decide(plan: _Plan) -> Outcome:
        before = plan.before
        # Events from before the name became a service can be deleted too.
        if not before.measured(name):
            plan.require_connection(name)
        ((_, connection),) = before.measured(name)
        former = plan.reader.state.names.former_names(name)
        until = max(by.now, int(connection.last_event) + 1)
        entry = plan.entry(DELETE, f"Deleted {name}.", [name, *former], deleted=name, until=until)
        entry = replace(entry, until=until)
        notes = [
            f"events before {format_time(until)} are rejected; a later one starts a new history",
            *(f"events that are sent as {each} no longer count for {name}" for each in former),
            "closed statements keep their own copy of the evidence; "
            "the record and backups are not changed",
        ]
        warnings = list(effects.deletion_warnings(before, name))
        preview = plan.preview(entry, plan.after(entry))
        return Outcome(entry, effects.History.of(before, name), preview, notes, warnings)

    return _decided(directory, by, config, lambda history: [name], decide)


def _decided(
    directory: Path,
    by: Signature,
    config: Config | None,
    names_in: Callable[[NameHistory], Sequence[str]],
    decide: Callable[[_Plan], Outcome],
) -> Outcome:
    history = read_name_history(directory)
    with _planning(directory, by, config, set(names_in(history))) as plan:
        outcome = decide(plan)
    if by.dry_run:
        return outcome
    with editing(directory) as database:
        if last_entry_number(database) != max((e.number for e in history.entries), default=0):
            raise StoreError(
                "someone else has just renamed or deleted a connection; "
                "nothing was stored, so try again"
            )
        return outcome._replace(entry=add_decision(database, outcome.entry))


@contextmanager
def _planning(
    directory: Path, by: Signature, config: Config | None, names: set[str]
) -> Iterator[_Plan]:
    with open_store(directory, config, by.now, names.__contains__, with_dependents=True) as before:
        database = before.stores[0].database
        assert database
        reader = StoreReader(database, by.now)
        reader.read(names.__contains__)
        yield _Plan(directory, by, before, reader)


def _check_new_name(name: str) -> None:
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise UsageError(f"the new name has {len(name):,} characters; use 1 to {MAX_NAME_LENGTH}")
    if checked_text(name, "the new name") != name:
        raise UsageError(f"the new name {name!r} starts or ends with a space; remove the space")


def _refuse_service(name: str, config: Config, why: str) -> None:
    for kind, names in (("service", config.services), ("group", config.groups)):
        if name in names:
            raise UsageError(f"{name!r} is a {kind}, so {why}; change it in the configuration")


def _refuse_if_built_on(entry: Decision, history: NameHistory) -> None:
    for later in reversed(history.in_force):
        if later.number > entry.number and not set(later.names).isdisjoint(entry.names):
            fix = "a deletion cannot be undone" if later.kind == DELETE else "undo that one first"
            summary = later.summary.removesuffix(".")
            raise UsageError(f"entry {later.number} of the record came later ({summary}); {fix}")
