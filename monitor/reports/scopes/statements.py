"""The statements and evidence files of one customer."""

from collections.abc import Iterator, Mapping

import msgspec
from msgspec.structs import replace

from monitor.core.accounting.money import total
from monitor.core.errors import UsageError
from monitor.reports.scopes.reports import scope_of
from monitor.reports.scopes.scope import Scope
from monitor.reports.statements.evidence_file import EvidenceFile
from monitor.reports.statements.model import Statement
from monitor.reports.statements.reading import Opened, Selection, opened
from monitor.store.statements import evidence_file

_PART = "The contract also covers other names. The lines and totals here are only your part."


def customer_statements(
    selection: Selection, now: int, labels: Mapping[str, str]
) -> list[Statement]:
    with opened(selection, now) as store:
        scope = scope_of(labels, store.dataset)
        if not _check_contract(selection, store, scope):
            return []
        found = store.builder.statements(*store.period, selection.contract)
    own = (_own_part(each, scope) for each in found if _concerns(each, scope))
    # A contract that is no longer configured is not known to the scope, so its name is kept.
    return [replace(scope.hide(each), contract=each.contract) for each in own]


def customer_evidence(
    selection: Selection, now: int, labels: Mapping[str, str], digest: str | None
) -> str:
    """The digest covers the whole file, so nothing in it can be hidden."""
    with opened(selection, now, with_adjustments=False) as store:
        scope = scope_of(labels, store.dataset)
        _check_contract(selection, store, scope)
        chosen = [
            each
            for each in store.builder.closings(*store.period, selection.contract)
            if _concerns(each.statement, scope)
            if str(each.statement.digest).startswith(digest or "")
        ]
        if len(chosen) != 1:
            raise UsageError(
                f"{len(chosen) or 'no'} closed statements match, but an evidence file is for one; "
                "choose it with --month and --contract, or with --digest"
            )
        data = evidence_file(store.database, chosen[0].decision)
    file = msgspec.json.decode(data, type=EvidenceFile)
    patterns = [each for part in file.parts for each in part.calculation.terms.keys["connections"]]
    if (
        not all(map(scope.may_see, _names_in(file)))
        or scope.narrowed(patterns) != tuple(dict.fromkeys(patterns))
        or _has_hidden_text(file, scope)
    ):
        raise UsageError(
            "this evidence file also has names that you may not see, and cannot be verified "
            "without them; ask the operator of the monitor for it"
        )
    return data.decode()


def _names_in(file: EvidenceFile) -> Iterator[str]:
    yield from (each.name for each in file.statement.lines)
    yield from (each.name for each in file.statement.adjustments)
    for evidence in filter(None, (part.evidence for part in file.parts)):
        yield from evidence.service_forget
        for monitor in evidence.monitors:
            yield from monitor.connections


def _has_hidden_text(file: EvidenceFile, scope: Scope) -> bool:
    texts = [
        file.statement,
        *((e.evidence.config, e.evidence.annotations) for e in file.parts if e.evidence),
    ]
    return scope.hide(texts) is not texts


def _check_contract(selection: Selection, store: Opened, scope: Scope) -> bool:
    """Refuse another's contract like one that does not exist. Return whether there is any."""
    known = set(filter(scope.may_see_contract, store.dataset.config.contracts))
    known.update(e.statement.contract for e in store.closings if _concerns(e.statement, scope))
    if selection.contract is not None and selection.contract not in known:
        raise UsageError(
            f"--contract: there is no contract {selection.contract!r}; "
            "omit --contract to see all contracts"
        )
    return bool(known)


def _concerns(statement: Statement, scope: Scope) -> bool:
    return any(scope.may_see(each.name) for each in statement.lines) or any(
        scope.may_see(each.name) for each in statement.adjustments
    )


def _own_part(statement: Statement, scope: Scope) -> Statement:
    lines = [each for each in statement.lines if scope.may_see(each.name)]
    adjustments = [each for each in statement.adjustments if scope.may_see(each.name)]
    if (lines, adjustments) == (statement.lines, statement.adjustments):
        return statement
    included = [each for each in adjustments if each.included]
    own = total((each.credit for each in lines), statement.currency)
    carried = total((each.amount for each in included), statement.currency)
    return replace(
        statement,
        customer="",
        credit=total((own, carried), statement.currency),
        lines_credit=own,
        carried_credit=carried,
        provisional=any(e.provisional for e in lines) or any(e.provisional for e in included),
        digest=None,
        notes=[*statement.notes, _PART],
        lines=lines,
        adjustments=adjustments,
    )
