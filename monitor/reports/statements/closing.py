"""Closes statements, reopens them, and exports them with their evidence."""

from typing import NamedTuple

import msgspec

from monitor.core.errors import AvailmonError, UsageError
from monitor.reports.render.wording import some
from monitor.reports.statements import sentences
from monitor.reports.statements.building import Draft
from monitor.reports.statements.evidence_file import seal
from monitor.reports.statements.ledger import Closing
from monitor.reports.statements.model import Closed, Statement, moment
from monitor.reports.statements.reading import Opened, Selection, opened
from monitor.store import statements as stored
from monitor.store.database import editing, get_meta
from monitor.store.reader import StoredConfig
from monitor.store.record import Decision, add_decision
from monitor.store.statements import CLOSE, REOPEN

_ATTEMPTS = 5


class CloseResult(NamedTuple):
    closed: list[Statement]
    already_closed: list[Statement]
    not_ended: list[Statement]


class _Frozen(NamedTuple):
    decision: Decision
    closed: Closed
    file: bytes


def close(
    selection: Selection, now: int, author: str, reason: str = "", *, dry_run: bool = False
) -> CloseResult:
    """Freeze the selected statements whose periods have ended: all of them, or none."""
    for _ in range(_ATTEMPTS):
        # The calculation can be long, so it must not hold the lock that the daemon writes with.
        with opened(selection, now) as store:
            revision = stored.revision(store.database)
            drafts = list(store.builder.drafts(*store.period, selection.contract))
            ended = [each for each in drafts if each.statement.interval[1] <= now]
            earlier = [
                e.statement for e in store.builder.closings(*store.period, selection.contract)
            ]
            running = [each.statement for each in drafts if each.statement.interval[1] > now]
            if dry_run or not ended:
                return CloseResult([each.statement for each in ended], earlier, running)
            is_own = selection.config is not None and _differs_from_stored_config(store)
            frozen = [_freeze(store, each, author, reason, is_own) for each in ended]
        with editing(selection.store) as database:
            # After another closing, a statement may be closed or an adjustment carried already.
            if stored.revision(database) == revision:
                for each in frozen:
                    data = msgspec.json.encode(each.closed)
                    stored.add_closing(database, each.decision, data, each.file)
                    for digest in each.closed.adjusted_terms:
                        stored.set_kept_adjustments(database, digest, None)
                return CloseResult([each.closed.statement for each in frozen], earlier, running)
    raise _busy()


def reopen(
    selection: Selection, now: int, author: str, reason: str, *, dry_run: bool = False
) -> list[Statement]:
    """Withdraw the closing of the selected statements, and return them with their changes."""
    if not reason:
        raise UsageError("--reason: a closed statement is reopened only with a reason; give one")
    for _ in range(_ATTEMPTS):
        with opened(selection, now) as store:
            revision = stored.revision(store.database)
            chosen = _closed(store.builder.closings(*store.period, selection.contract))
            _check_reopening(chosen, store.closings)
            statements = [store.builder.with_changes(each) for each in chosen]
        if dry_run:
            return statements
        with editing(selection.store) as database:
            if stored.revision(database) == revision:
                for each in chosen:
                    summary = f"Reopened the statement of {sentences.title(each.statement)}."
                    entry = _entry(
                        REOPEN, summary, each.statement, now, author, reason, each.decision.id
                    )
                    add_decision(database, entry)
                    stored.set_kept_adjustments(database, str(each.statement.digest), None)
                return statements
    raise _busy()


def export(selection: Selection, now: int, digest: str | None = None) -> str:
    """Return the evidence file of one closed statement. `digest` is the start of its digest."""
    with opened(selection, now, with_adjustments=False) as store:
        chosen = _closed(store.builder.closings(*store.period, selection.contract))
        chosen = [each for each in chosen if str(each.statement.digest).startswith(digest or "")]
        if not chosen:
            raise UsageError("--digest: no closed statement of that period has this digest")
        if len(chosen) > 1:
            contracts = {each.statement.contract for each in chosen}
            raise UsageError(
                "an evidence file is for one statement, but these are closed: "
                f"{some([sentences.title(each.statement) for each in chosen])}; "
                f"choose one with {'--contract' if len(contracts) > 1 else '--digest'}"
            )
        return stored.evidence_file(store.database, chosen[0].decision).decode()


def _check_reopening(chosen: list[Closing], closings: list[Closing]) -> None:
    """Refuse a reopening that would credit an amount twice, or lose one."""
    digests = {each.statement.digest for each in chosen}
    for other in reversed(closings):
        if other not in chosen and digests.intersection(other.closed.adjusted_terms):
            raise UsageError(
                f"the closed statement of {sentences.title(other.statement)} carries an "
                "adjustment to this one, which would then be credited twice; reopen that first"
            )
    by_digest = {each.statement.digest: each for each in closings}
    for each in chosen:
        needed = [each, *map(by_digest.get, each.closed.adjusted_terms)]
        if not all(closing and closing.can_be_calculated for closing in needed):
            raise UsageError(
                f"the statement of {sentences.title(each.statement)} stays closed, because the "
                "store no longer has all the measurements or services that its figures need"
            )


def _closed(chosen: list[Closing]) -> list[Closing]:
    if not chosen:
        raise UsageError(
            "no closed statement starts in that period; "
            "`availmon history --kind close` lists the closed statements"
        )
    return chosen


def _differs_from_stored_config(store: Opened) -> bool:
    in_store: StoredConfig = get_meta(store.database, "config", StoredConfig, StoredConfig())
    return store.dataset.config.to_stored() != in_store.text


def _freeze(store: Opened, draft: Draft, author: str, reason: str, is_own: bool) -> _Frozen:
    dataset = store.dataset
    kept = {e.statement.digest: e.kept.evidence for e in store.closings if e.is_expired and e.kept}
    statement = msgspec.structs.replace(draft.statement, closed=True, closed_at=moment(dataset.now))
    statement, file = seal(dataset, statement, draft.calculations, kept)
    adjusted = {each.adjusts: each.terms for each in draft.calculations if each.adjusts}
    summary = f"Closed the statement of {sentences.title_with_credit(statement)}."
    entry = _entry(CLOSE, summary, statement, dataset.now, author, reason)
    return _Frozen(entry, Closed(statement, draft.terms, adjusted, has_own_config=is_own), file)


def _entry(
    kind: str,
    summary: str,
    statement: Statement,
    now: int,
    author: str,
    reason: str,
    withdraws: str | None = None,
) -> Decision:
    return Decision(
        kind,
        summary,
        now,
        author,
        reason,
        *statement.interval,
        withdraws=withdraws,
        names=tuple(dict.fromkeys(each.name for each in statement.lines)),
        details={
            "contract": statement.contract,
            "digest": statement.digest,
            stored.NEEDS_FROM: statement.needs_from,
        },
    )


def _busy() -> AvailmonError:
    return AvailmonError("other statements were closed or reopened at the same time; try again")
