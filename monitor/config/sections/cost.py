"""The `cost` of a connection's or service's outages (E.862 3.2)."""

from collections.abc import Mapping, Sequence
from datetime import UTC, tzinfo
from fractions import Fraction
from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator, BeforeValidator
from typing_extensions import TypedDict

from monitor.config.parsing.quantities import Amount, ShareOrProfile, number, profile_of
from monitor.config.parsing.values import Count, NonEmptyText, Ratio, quote_value
from monitor.core.accounting.windows import Recurring, seconds_of
from monitor.core.intervals import Interval, length
from monitor.core.times import DAY
from monitor.planning.profiles import DayProfile
from monitor.planning.ranges import HOUR
from monitor.planning.tariffs import Demand, Leased, Packets, Switched, Tariff, TrafficValue

_MAX_CURRENCY_LENGTH = 12
# A week of January 2025, in which no time zone changed its offset.
_PLAIN_WEEK = (1_736_121_600, 1_736_121_600 + 7 * DAY)


def _check_currency(currency: str) -> str:
    if len(currency) > _MAX_CURRENCY_LENGTH or not currency.isprintable():
        raise ValueError(
            f"{quote_value(currency)} is not a currency; write a short code such as EUR"
        )
    return currency


Currency = Annotated[NonEmptyText, AfterValidator(_check_currency)]


class ValueKeys(TypedDict):
    total: Amount
    partial: Amount


def _expand_single_value(value: object) -> object:
    if isinstance(value, Mapping):
        return value
    number()(value)
    return {"total": value, "partial": value}


TrafficValues = Annotated[ValueKeys, BeforeValidator(_expand_single_value)]


class SwitchedKeys(TypedDict):
    erlangs: Amount
    per_erlang_hour: TrafficValues
    demand: NotRequired[ShareOrProfile]
    congestion: NotRequired[Ratio]


class PacketKeys(TypedDict):
    packets_per_hour: Amount
    per_packet: Amount
    demand: NotRequired[ShareOrProfile]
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


def merged_tariff(
    *layers: CostKeys, service_hours: Sequence[Recurring] = (), zone: tzinfo = UTC
) -> Tariff | None:
    """Merge the layers key by key. `zone` is that of the times of day in a `demand`."""
    merged: dict[str, Any] = {key: value for layer in layers for key, value in layer.items()}
    keys = {key: value for key, value in merged.items() if value is not None}
    if not set(keys) - {"currency"}:
        return None
    for key, term in (("switched", Switched), ("packets", Packets), ("leased", Leased)):
        if key in keys:
            own = dict(keys[key])
            if "demand" in own:
                own["demand"] = _demand(profile_of(own["demand"], zone), service_hours)
            if "per_erlang_hour" in own:
                own["per_erlang_hour"] = TrafficValue(**own["per_erlang_hour"])
            keys[key] = term(**own)
    return Tariff(**keys)


def _demand(profile: DayProfile, service_hours: Sequence[Recurring]) -> Demand:
    """Only service hours are priced, so alpha is the mean over those (E.862 3.2)."""
    if profile.is_timed and service_hours:
        return Demand(profile.during(_week(service_hours)), profile)
    return Demand(profile.busiest(daily_service_hours(service_hours)), profile)


def daily_service_hours(service_hours: Sequence[Recurring]) -> Fraction:
    """Return the mean hours of service on a day that has any."""
    days = len({day for rule in _latest(service_hours) for day in rule.days})
    return min(
        Fraction(24), Fraction(length(_week(service_hours)), days * HOUR) if days else Fraction(24)
    )


def _week(service_hours: Sequence[Recurring]) -> list[Interval]:
    return seconds_of(_latest(service_hours), *_PLAIN_WEEK)


def _latest(service_hours: Sequence[Recurring]) -> list[Recurring]:
    """Return the entries that end last, without their holidays and limits."""
    last = max((rule.until for rule in service_hours), default=0)
    return [
        Recurring(rule.days, rule.start, rule.end, rule.zone)
        for rule in service_hours
        if rule.until == last
    ]
