"""Statements as a table, JSON, CSV or a printable page."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import msgspec

from monitor.core.accounting.credits import Measure
from monitor.core.accounting.figures import percent
from monitor.core.text import escape_formula
from monitor.core.times import format_time
from monitor.reports.formats import Format
from monitor.reports.render import wording
from monitor.reports.render.quality_wording import loss
from monitor.reports.statements import sentences
from monitor.reports.statements.model import Adjustment, Line, Result, Span, Statement, document

COLUMNS = (
    *("contract", "from", "to", "closed", "kind", "name", "availability_ratio"),
    *("unavailable_seconds", "verdict", "credit_ratio", "credit", "currency", "provisional"),
    *("reasons", "adjusted_from", "adjusted_to", "loss_ratio"),
)
NOTHING = "No contract has a period that starts in this time."
_USERS_TEXT = [COLUMNS.index(each) for each in ("contract", "name", "reasons")]


def render(statements: Sequence[Statement], form: Format) -> str:
    if form is Format.json:
        return msgspec.json.format(json.dumps(document(statements)), indent=2) + "\n"
    if form is Format.csv:
        return _as_csv(statements)
    if form is Format.html:
        from monitor.reports.render.drawing import templates

        page = templates().get_template("statement.html")
        return page.render(statements=statements, Page=Page, nothing=NOTHING)
    pages = ("\n".join(_table(Page(each))) for each in statements)
    return ("\n\n\n".join(pages) or NOTHING) + "\n"


class Page:
    """The text of one statement. The terminal and the HTML page share it."""

    def __init__(self, statement: Statement) -> None:
        self.statement, self.zone = statement, ZoneInfo(statement.timezone)
        self.carried = [each for each in statement.adjustments if each.included]
        self.changes = [each for each in statement.adjustments if not each.included]
        self.explained = [
            each
            for each in statement.lines
            if each.reasons or each.notes or each.chronic or each.outages
        ]

    @property
    def status(self) -> str:
        statement = self.statement
        text = "Open: the figures can still change."
        if statement.closed_at:
            text = f"Closed on {self.at(statement.closed_at)}."
        return text + " The credit is provisional." * statement.provisional

    def at(self, time: datetime) -> str:
        return wording.local_time(int(time.timestamp()), self.zone)

    def period(self, span: Span) -> str:
        return sentences.period(span, self.zone)

    def part_of_period(self, line: Line) -> str:
        return "" if line.interval == self.statement.interval else self.period(line)

    def money(self, amount: Decimal | None) -> str:
        return sentences.money(amount, self.statement.currency)

    def credit(self, line: Line | Result) -> str:
        return sentences.credited(line, self.statement.currency)

    def change(self, adjustment: Adjustment) -> str:
        """Return the amount of an adjustment, or else the old and the new percentage."""
        old, new = (self.credit(e) if e else "0%" for e in (adjustment.old, adjustment.new))
        return self.money(adjustment.amount) or f"{new} instead of {old}"

    @property
    def has_loss(self) -> bool:
        return any(line.loss_ratio is not None for line in self.statement.lines)

    def availability(self, line: Line | Result) -> str:
        return sentences.availability(line.basis_seconds, line.unavailable_seconds)

    def coverage(self, line: Line) -> str:
        observed = line.available_seconds + line.unavailable_seconds
        return percent(observed, observed + line.unknown_seconds, 2)

    def quality(self, line: Line) -> list[tuple[str, str]]:
        """Return the name and the value of each figure of delay, jitter or loss."""
        return [
            (
                sentences.NAMES[by := Measure(key)],
                wording.NONE if value is None else sentences.figure(by, Fraction(str(value))),
            )
            for key, value in line.quality.items()
        ]

    def result(self, result: Result | None) -> str:
        if result is None:
            return "not under the contract"
        down, verdict = (
            wording.duration(result.unavailable_seconds),
            wording.verdict(result.verdict),
        )
        parts = (f"availability {self.availability(result)}", f"downtime {down}", verdict)
        return ", ".join(filter(None, (*parts, f"credit {self.credit(result)}")))

    def destination(self, adjustment: Adjustment) -> str:
        if adjustment.carried_to is None:
            return "The credit does not change."
        if adjustment.included:
            return ""
        what = "amount" if self.statement.currency else "change"
        return f"The {what} is carried to the statement for {self.period(adjustment.carried_to)}."


def rows(statements: Sequence[Statement]) -> Iterator[list[object]]:
    """Yield a row for each line and each carried adjustment. Their credits add up to the total."""
    for each in statements:
        head = (each.contract, *map(format_time, each.interval), each.closed)
        for line in each.lines:
            yield [
                *(*head, "line", line.name, line.availability_ratio, line.unavailable_seconds),
                *(line.verdict, line.credit_ratio, line.credit, each.currency, line.provisional),
                *(" ".join((*line.reasons, *line.notes, *line.chronic)), None, None),
                line.loss_ratio,
            ]
        for change in (change for change in each.adjustments if change.included):
            new = change.new
            figures = (
                (new.availability_ratio, new.unavailable_seconds, new.verdict, new.credit_ratio)
                if new
                else (None,) * 4
            )
            yield [
                *(*head, "adjustment", change.name, *figures, change.amount, each.currency),
                *(change.provisional, " ".join(change.reasons), *map(format_time, change.interval)),
                None,
            ]


def _as_csv(statements: Sequence[Statement]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in rows(statements):
        for column in _USERS_TEXT:
            row[column] = escape_formula(str(row[column]))
        writer.writerow(row)
    return output.getvalue()


def _table(page: Page) -> Iterator[str]:
    from monitor.reports.render.terminal import grid, paragraph

    statement = page.statement
    customer = f" for {statement.customer}" * bool(statement.customer)
    yield from paragraph(f"Statement of the contract {statement.contract}{customer}")
    yield from paragraph(f"{page.period(statement)} ({statement.timezone}). {page.status}")
    for note in statement.notes:
        yield from paragraph(note)
    has_loss = page.has_loss
    headings = ("Name", "Availability", *["Loss"] * has_loss, "Downtime", "Verdict")
    blank = [""] * (len(headings) - 1)
    table: list[tuple[str, ...]] = [
        (
            *(line.name, page.availability(line), *[loss(line)] * has_loss),
            wording.duration(line.unavailable_seconds),
            wording.verdict(line.verdict),
            page.credit(line) if line.credit is None else f"{line.credit:,f}",
            "provisional" * line.provisional,
        )
        for line in statement.lines
    ]
    if statement.currency:
        if page.carried:
            table.append(("Adjustments", *blank, f"{statement.carried_credit:,f}"))
        table.append(("Total", *blank, f"{statement.credit:,f}"))
    yield ""
    credit = f"Credit ({statement.currency})" if statement.currency else "Credit"
    if table:
        yield from grid((*headings, credit), table, ">" * has_loss + ">><>")
    for line in page.explained:
        yield ""
        yield from paragraph(", ".join(filter(None, (line.name, page.part_of_period(line)))))
        for text in (*line.reasons, *line.chronic, *line.notes):
            yield from paragraph(text, "  ", "    ")
        for each in line.outages:
            length = wording.duration(each.unavailable_seconds)
            counted = wording.duration(each.counted_seconds)
            facts = (
                f"Outage from {page.at(each.start)}, {length}",
                f"counted: {counted}" * (counted != length),
                each.remark,
                f"ticket {each.ticket}" * bool(each.ticket),
                f"cause: {each.cause}" * bool(each.cause),
            )
            yield from paragraph("; ".join(filter(None, facts)), "  - ", "    ")
    for title, adjustments in (
        ("Adjustments to earlier statements", page.carried),
        ("Changes since this statement was closed (not in its total)", page.changes),
    ):
        yield from ["", title] if adjustments else []
        for change in adjustments:
            head = f"{change.name}, {page.period(change)}: {page.change(change)}"
            yield from paragraph(head + " (provisional)" * change.provisional, "  ")
            before, after = (
                f"Before: {page.result(change.old)}.",
                f"Now: {page.result(change.new)}.",
            )
            for text in filter(None, (before, after, *change.reasons, page.destination(change))):
                yield from paragraph(text, "    ", "      ")
    yield from ["", "Terms of the contract"] if statement.terms else []
    for text in statement.terms:
        yield from paragraph(text, "  ", "    ")
    if statement.digest:
        yield from ("", f"Digest: {statement.digest}")
