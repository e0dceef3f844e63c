"""The input files of `availmon plan`."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator
from typing_extensions import TypedDict

from monitor.config.parsing.quantities import (
    Amount,
    Circuits,
    Erlangs,
    MeanShare,
    PositiveAmount,
    PositiveSpan,
    Profile,
    Span,
    number,
    only_one,
    whole_number,
)
from monitor.config.parsing.values import (
    Block,
    Count,
    Flag,
    Items,
    Name,
    PositiveCount,
    Ratio,
    Section,
    one_of,
    parse_rate,
    quote_value,
)
from monitor.config.sections.cost import CostKeys, Currency
from monitor.config.sections.groups import LimitKeys, MinDuration
from monitor.config.sections.objective import RequirementKeys, TargetKeys
from monitor.config.sections.paths import WholePath
from monitor.config.sections.schedule import Moment, ZoneName
from monitor.planning.erlang import MAX_CIRCUITS
from monitor.planning.inaccessibility import CAUSES, MIN_DURATION
from monitor.planning.sampling import TEST_SECONDS

_FRAME_KEYS = ("sent", "received", "errored", "extra", "class")


def _measured_or(*stated: str) -> AfterValidator:
    """Return a validator that requires either `connection` or all of the `stated` keys."""

    def check(keys: Mapping[str, Any]) -> Mapping[str, Any]:
        for key in stated:
            only_one(keys, (key, "connection"))
        return keys

    return AfterValidator(check)


class PathFile(Section):
    path: WholePath
    objective: Block[TargetKeys] | None = None


class ModeKeys(TypedDict, total=False):
    name: Name
    lost: MeanShare
    circuits_out: Circuits
    per_year: Amount
    duration: Span
    connection: Name
    cause: Annotated[str, PlainValidator(one_of(*CAUSES))]


def _check_mode(mode: ModeKeys) -> ModeKeys:
    only_one(mode, ("lost", "circuits_out"))
    return mode


class CircuitGroupKeys(TypedDict):
    circuits: Circuits
    erlangs: Erlangs
    profile: NotRequired[Profile]
    poisson: NotRequired[Flag]
    unavailability: NotRequired[Ratio]
    unit: NotRequired[Circuits]


class InaccessibilityFile(Section):
    modes: Items[
        Annotated[ModeKeys, AfterValidator(_check_mode), _measured_or("per_year", "duration")]
    ] = ()
    circuit_group: CircuitGroupKeys | None = None
    min_duration: MinDuration = MIN_DURATION
    objective: Block[LimitKeys] = Field(default_factory=LimitKeys)


class FailureKeys(TypedDict, total=False):
    failures_per_year: Amount
    down_time: Span
    connection: Name


_HAS_FAILURES = _measured_or("failures_per_year", "down_time")
StatedOrMeasured = Annotated[FailureKeys, _HAS_FAILURES]
parse_years = whole_number(1, 1000)


class Discounted(Section):
    """The keys for present values. The defaults are those of E.862 3.4.1."""

    years: Annotated[int, PlainValidator(parse_years)] = 25
    interest: Ratio = Fraction(5, 100)
    discount_factor: PositiveAmount | None = None


class ActionKeys(TypedDict, total=False):
    investment: Amount
    yearly_cost: Amount
    failures_per_year: Amount
    down_time: Span
    congestion: Ratio
    second_route: Flag


class CostFile(Discounted):
    link: StatedOrMeasured
    cost: Block[CostKeys] = Field(default_factory=CostKeys)
    actions: Block[dict[Name, Block[ActionKeys]]] = Field(default_factory=dict)
    requirements: Block[RequirementKeys] | None = None
    simultaneous_failures: Flag = True


class ValueKeys(TypedDict):
    total: Amount
    partial: Amount


def _expand_single_value(value: object) -> object:
    if isinstance(value, Mapping):
        return value
    number()(value)
    return {"total": value, "partial": value}


def _check_two_routes(routes: dict[str, Any]) -> dict[str, Any]:
    if len(routes) != 2:
        raise ValueError(
            f"must have exactly two routes, but has {len(routes)}; give each route a name and its "
            "keys"
        )
    return routes


TrafficValues = Annotated[ValueKeys, BeforeValidator(_expand_single_value)]


class RedundantKeys(FailureKeys, total=False):
    congestion: Ratio


class RedundancyFile(Section):
    erlangs: Amount
    per_erlang_hour: TrafficValues
    routes: Annotated[
        dict[Name, Annotated[RedundantKeys, _HAS_FAILURES]], AfterValidator(_check_two_routes)
    ]
    currency: Currency = ""


class RouteKeys(FailureKeys):
    per_channel: PositiveAmount


class RoutesFile(Discounted):
    erlangs: Annotated[Fraction, PlainValidator(number(MAX_CIRCUITS, positive=True))]
    per_erlang_hour: TrafficValues
    routes: Annotated[
        dict[Name, Annotated[RouteKeys, _HAS_FAILURES]], AfterValidator(_check_two_routes)
    ]
    blocking: Ratio = Fraction(1, 100)
    profile: Profile | None = None
    currency: Currency = ""


class DownTimeKeys(TypedDict, total=False):
    down_time: Span
    connection: Name


class TestTimeFile(Section):
    early_failures_per_year: Amount
    decay_per_year: PositiveAmount
    testing_per_year: PositiveAmount
    link: Annotated[DownTimeKeys, _measured_or("down_time")]
    cost: Block[CostKeys] = Field(default_factory=CostKeys)


class CrewsFile(Section):
    network: StatedOrMeasured
    crew_per_year: PositiveAmount
    cost: Block[CostKeys] = Field(default_factory=CostKeys)


def parse_growth(value: object) -> Fraction:
    """Parse a yearly growth rate. Unlike the other numbers in a plan, it may be negative."""
    text = str(value).strip()
    try:
        growth = -parse_rate(text[1:]) if text.startswith("-") else parse_rate(text)
    except ValueError:
        raise ValueError(f"{quote_value(value)} is not a rate; write it like 20% or -5%") from None
    if not -1 < growth <= 100 or (growth > 1 and "%" not in text):
        raise ValueError(
            f"{quote_value(value)} is out of range; write a percentage above -100%, as in 20%"
        )
    return growth


class ForecastFile(Section):
    timezone: ZoneName = "UTC"
    ports: Block[dict[Moment, PositiveCount]] = Field(default_factory=dict)
    growth: Annotated[Fraction, PlainValidator(parse_growth)] = Fraction()
    connections: Block[dict[Name, PositiveCount]] = Field(default_factory=dict)
    objective: Block[TargetKeys] | None = None


_FrameCounts = TypedDict(
    "_FrameCounts",
    {
        "sent": PositiveCount,
        "received": Count,
        "errored": Count,
        "extra": Count,
        "class": Annotated[str, PlainValidator(one_of("cir", "eir"))],
    },
    total=False,
)


class SampleKeys(_FrameCounts):
    time: Moment
    ok: NotRequired[Flag | None]


def _check_sample(sample: SampleKeys) -> SampleKeys:
    if any(key in sample for key in _FRAME_KEYS):
        if sample.get("ok") is not None:
            raise ValueError("has both ok and frame counts; remove one")
        if "sent" not in sample or "received" not in sample:
            raise ValueError("needs both sent and received; add the missing key")
    return sample


class IntervalKeys(TypedDict):
    start: Moment
    length: PositiveSpan
    passed: NotRequired[Count | None]
    after: NotRequired[Flag | None]


def _check_interval(interval: IntervalKeys) -> IntervalKeys:
    samples = -(-interval["length"] // TEST_SECONDS)
    if (passed := interval.get("passed") or 0) > samples:
        raise ValueError(
            f"passed is {passed}, but the interval has only {samples} samples of 5 minutes"
        )
    return interval


class SampleFile(Section):
    timezone: ZoneName = "UTC"
    connection: Name | None = None
    expected_mtbso: PositiveSpan | None = None
    tests: Items[Annotated[SampleKeys, AfterValidator(_check_sample)]] = ()
    intervals: Items[Annotated[IntervalKeys, AfterValidator(_check_interval)]] = ()
