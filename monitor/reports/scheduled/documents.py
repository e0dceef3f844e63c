"""The daemon's child process. It prints the `Documents` for one `Order` as JSON."""

import re
import sys
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from pathlib import Path

import msgspec

from monitor.config import Config
from monitor.core.errors import AvailmonError
from monitor.core.text import printable
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.formats import Format
from monitor.reports.maintenance import measured_names
from monitor.reports.model import Report
from monitor.reports.query import Query
from monitor.reports.render import render
from monitor.reports.render.as_html import period_title
from monitor.reports.scheduled.orders import Documents, Order
from monitor.reports.scopes.reports import customer_report, hide_reasons, scope_of
from monitor.reports.scopes.scope import Scope
from monitor.reports.scopes.statements import customer_statements
from monitor.reports.sections.answers import answers, verdict_counts
from monitor.reports.sections.building import build_report
from monitor.reports.statements import render as statement_formats
from monitor.reports.statements.model import Statement
from monitor.reports.statements.reading import Selection, read_statements
from monitor.reports.statements.sentences import title_with_credit


class _ContractScope(Scope):
    """The names of one contract, whatever their labels are."""

    def __init__(self, contract: str, names: Collection[str], dataset: Dataset) -> None:
        (source,) = dataset.sources
        self._contract, self._own = contract, frozenset(names)
        super().__init__({}, dataset.config, source.names, measured_names(Path(source.label)))

    def has_labels(self, name: str) -> bool:
        return name in self._own

    def may_see_contract(self, name: str) -> bool:
        return name == self._contract


class _NoNames(Query):
    """A query with an empty list of names would select all of them."""

    def chosen(self, dataset: Dataset) -> tuple[list[str], list[str]]:
        return [], []

    def chosen_groups(self, dataset: Dataset) -> list[str]:
        return []


def documents(store: Path, order: Order) -> Documents:
    report, statements = (_for_contract if order.contract else _for_labels)(store, order)
    if report is None:
        return Documents()
    prefix, files = f"{order.file_name}-{_dates(order.start, order.end, report.zone)}", {}
    for form in map(Format, order.formats):
        ending = "txt" if form is Format.table else form.value
        if statements:
            files[f"{prefix}-statement.{ending}"] = statement_formats.render(statements, form)
        files[f"{prefix}-report.{ending}"] = render(report, form, all_rows=order.all_rows)
    customer = order.contract or "".join(order.labels.values())
    subject = f"Availability report{f' for {customer}' * bool(customer)}: {period_title(report)}"
    return Documents(subject, "\n\n".join(map(printable, _body(report, statements))) + "\n", files)


def _for_contract(store: Path, order: Order) -> tuple[Report | None, Sequence[Statement]]:
    assert order.contract
    period = _period(order.start, order.end)
    statements = read_statements(Selection(store, period, order.contract), order.now)
    names = {line.name for each in statements for line in each.lines}
    if not names:
        return None, ()
    adjusted = {line.name for each in statements for line in each.adjustments}
    wanted = replace(period, names=_literal(names))
    with open_stores([store], None, order.now, wanted.needed) as dataset:
        scope = _ContractScope(order.contract, names | adjusted, dataset)
        hide_reasons(dataset, scope)
        # A contract may list a name that has no events. It is then only in the statement.
        known = [name for name in names if name in dataset]
        query = replace(period, names=_literal(known))
        report = build_report(
            dataset, query if known else _NoNames(period.start, period.end, names=wanted.names)
        )
    own = [msgspec.structs.replace(scope.hide(e), customer=e.customer) for e in statements]
    return customer_report(report, scope), own


def _for_labels(store: Path, order: Order) -> tuple[Report | None, Sequence[Statement]]:
    query = _period(order.start, order.end).limited(order.labels)
    with open_stores([store], None, order.now, query.needed) as dataset:
        config = dataset.config
        if scope := scope_of(order.labels, dataset) if order.labels else None:
            if not any(map(scope.may_change, [*dataset.connection_names(), *dataset.trees])):
                return None, ()
            hide_reasons(dataset, scope)
        report = build_report(dataset, query)
    statements = _ended_statements(store, order, config)
    return customer_report(report, scope) if scope else report, statements


def _ended_statements(store: Path, order: Order, config: Config) -> list[Statement]:
    """Return the statements whose billing periods end within the order's period."""
    starts = [
        start
        for contract in config.contract_index.by_name.values()
        for start, end in contract.periods(order.start, order.end)
        if end <= order.end
    ]
    if not starts:
        return []
    selection = Selection(store, _period(min(starts), order.end))
    if order.labels:
        found = customer_statements(selection, order.now, order.labels)
    else:
        found = read_statements(selection, order.now)
    return [each for each in found if order.start < each.interval[1] <= order.end]


def _period(start: int, end: int) -> Query:
    return Query(f"@{start}", f"@{end}")


def _literal(names: Collection[str]) -> list[str]:
    """A name such as `port[1]` must not match other names as a glob."""
    return [re.sub(r"[*?[]", r"[\g<0>]", name) for name in sorted(names)]


def _dates(start: int, end: int, zone: tzinfo) -> str:
    first, last, after = (datetime.fromtimestamp(each, zone) for each in (start, end - 1, end))
    if (first.day, after.day) == (1, 1) and f"{first:%Y-%m}" == f"{last:%Y-%m}":
        return f"{first:%Y-%m}"
    return "-to-".join(dict.fromkeys(f"{each:%Y-%m-%d}" for each in (first, last)))


def _body(report: Report, statements: Sequence[Statement]) -> Iterator[str]:
    has_verdicts = False
    for each in statements:
        verdicts = ", ".join(verdict_counts(line.verdict for line in each.lines))
        has_verdicts |= bool(verdicts)
        yield (
            f"Statement of {title_with_credit(each)}. {f'Verdicts: {verdicts}. ' * bool(verdicts)}"
            f"{statement_formats.Page(each).status}"
        )
    # A contract has its own objectives and terms, so the report's verdicts could contradict it.
    for question, sentences, _ in answers(report)[has_verdicts:]:
        yield " ".join([question, *sentences])
    yield f"The attached files have the details. All times are in {report.zone}."


def main(store: str, order: str) -> None:
    try:
        result = documents(Path(store), msgspec.json.decode(order, type=Order))
    except AvailmonError as error:
        sys.exit(str(error))
    sys.stdout.buffer.write(msgspec.json.encode(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
