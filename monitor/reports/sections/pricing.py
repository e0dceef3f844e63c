"""What a report's outages cost (E.862 3.2)."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from monitor.core.accounting.figures import Outage
from monitor.reports.model import Entry

METHOD = (
    "Costs follow ITU-T E.862: an outage's downtime at the hourly cost, plus the cost per outage "
    "in the period in which it began. The network's cost is that of its connections."
)


def money(amount: Decimal | None, unit: str = "") -> str:
    return "" if amount is None else f"{amount:,.2f} {unit}".rstrip()


def totals(entries: Iterable[Entry]) -> dict[str, Decimal]:
    """By currency, since different ones cannot be added."""
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for entry in entries:
        if entry.tariff:
            sums[entry.tariff.currency] += entry.cost or 0
    return dict(sorted(sums.items()))


def price(entry: Entry, outage: Outage) -> str:
    return money(entry.price(outage), currency(entry) or "")


def currency(entry: Entry) -> str | None:
    return (entry.tariff.currency or None) if entry.tariff else None


def cost_fields(entry: Entry) -> dict[str, Any] | None:
    if entry.tariff is None:
        return None
    return {
        "amount": plain(entry.cost),
        "currency": currency(entry),
        "per_hour": float(entry.tariff.hourly),
        "per_outage": float(entry.tariff.per_outage),
    }


def plain(amount: Decimal | None) -> float | None:
    return None if amount is None else float(amount)
