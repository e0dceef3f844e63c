"""The cost of the outages in a report (E.862 3.2)."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from monitor.core.accounting.figures import Outage
from monitor.reports.content import TEXT, Table, Template, top_rows
from monitor.reports.model import Entry, Report
from monitor.reports.sections import Section

METHOD = (
    "Costs follow ITU-T E.862. The cost of an outage is its downtime multiplied by the cost per "
    "hour, plus the cost per outage. The cost per outage counts only in the period in which the "
    "outage began. The network's cost is the sum for its connections."
)
COLUMNS = {"cost": "float64", "currency": TEXT}


class Costs(Section):
    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {"cost": _cost_fields(entry)}

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (
                entry.name,
                money(entry.tariff.price(3600, 0)),
                money(entry.tariff.price(0)),
                money(entry.cost),
                entry.tariff.currency,
            )
            for entry in report.entries
            if entry.tariff
        ]
        if sum(entry.tariff is not None for entry in report.connections) > 1:
            sums = totals(report.connections).items()
            rows += [("(network)", "", "", money(each), unit) for unit, each in sums]
        yield Table("Cost of outages", ("Per hour", "Per outage", "Cost"), ">>>", rows)

    def template(self, report: Report) -> Template:
        def cost(entry: Entry) -> float:
            return float(entry.cost or 0)

        priced = sorted((entry for entry in report.entries if entry.tariff), key=cost, reverse=True)
        values = {"entries": top_rows(priced, cost), "money": money, "method": METHOD}
        return Template("costs.html", values)


def money(amount: Decimal | None, unit: str = "") -> str:
    return "" if amount is None else f"{amount:,.2f} {unit}".rstrip()


def totals(entries: Iterable[Entry]) -> dict[str, Decimal]:
    """Return the total cost in each currency."""
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for entry in entries:
        if entry.tariff:
            sums[entry.tariff.currency] += entry.cost or 0
    return dict(sorted(sums.items()))


def price(entry: Entry, outage: Outage) -> str:
    return money(entry.price(outage), currency(entry) or "")


def currency(entry: Entry) -> str | None:
    return (entry.tariff.currency or None) if entry.tariff else None


def network_costs(report: Report) -> list[dict[str, Any]]:
    return [
        {"amount": float(amount), "currency": unit or None}
        for unit, amount in totals(report.connections).items()
    ]


def _cost_fields(entry: Entry) -> dict[str, Any] | None:
    if entry.tariff is None:
        return None
    return {
        "amount": as_float(entry.cost),
        "currency": currency(entry),
        "per_hour": float(entry.tariff.hourly),
        "per_outage": float(entry.tariff.per_outage),
    }


def as_float(amount: Decimal | None) -> float | None:
    return None if amount is None else float(amount)
