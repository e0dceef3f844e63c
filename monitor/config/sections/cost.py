"""The `cost` of a connection's or service's outages (E.862 3.2)."""

from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator
from typing_extensions import TypedDict

from monitor.config.parsing.quantities import Amount, MeanShare
from monitor.config.parsing.values import Count, NonEmptyText, Ratio, quote_value
from monitor.planning.costs import Leased, Packets, Switched, Tariff

_MAX_CURRENCY_LENGTH = 12
_TERMS = {"switched": Switched, "packets": Packets, "leased": Leased}


def _check_currency(currency: str) -> str:
    if len(currency) > _MAX_CURRENCY_LENGTH or not currency.isprintable():
        raise ValueError(
            f"{quote_value(currency)} is not a currency; write a short code such as EUR"
        )
    return currency


Currency = Annotated[NonEmptyText, AfterValidator(_check_currency)]


class SwitchedKeys(TypedDict):
    erlangs: Amount
    per_erlang_hour: Amount
    demand: NotRequired[MeanShare]
    congestion: NotRequired[Ratio]


class PacketKeys(TypedDict):
    packets_per_hour: Amount
    per_packet: Amount
    demand: NotRequired[MeanShare]
    loss: NotRequired[Ratio]


class LeasedKeys(TypedDict):
    lines: Count
    per_line_hour: Amount


class CostKeys(TypedDict, total=False):
    """The keys of `cost`. None removes a term that `defaults` sets."""

    currency: Currency | None
    per_hour: Amount | None
    per_outage: Amount | None
    switched: SwitchedKeys | None
    packets: PacketKeys | None
    leased: LeasedKeys | None


def merged_tariff(*layers: CostKeys) -> Tariff | None:
    merged: dict[str, Any] = {key: value for layer in layers for key, value in layer.items()}
    keys = {key: value for key, value in merged.items() if value is not None}
    if not set(keys) - {"currency"}:
        return None
    return Tariff(**keys | {key: _TERMS[key](**keys[key]) for key in _TERMS if key in keys})
