"""The input files of `availmon plan`."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, NotRequired

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)
from typing_extensions import TypedDict

from monitor.config.parsing.quantities import (
    Amount,
    Circuits,
    Erlangs,
    PositiveAmount,
    PositiveSpan,
    Profile,
    ShareOrProfile,
    Span,
    TimedProfile,
    number,
    only_one,
    parse_span,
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
from monitor.config.sections.cost import CostKeys, Currency, TrafficValues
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
    objective: Block[RequirementKeys] | None = None


class ModeKeys(TypedDict, total=False):
    name: Name
    lost: ShareOrProfile
    circuits_out: Circuits
    per_year: Amount
    duration: Span
    connection: Name
    likelihood: TimedProfile
    cause: Annotated[str, PlainValidator(one_of(*CAUSES))]


def _check_mode(mode: ModeKeys) -> ModeKeys:
    only_one(mode, ("lost", "circuits_out"))
    if "likelihood" in mode and "connection" in mode:
        raise ValueError("has likelihood, but its measured outages give the times; remove it")
    return mode


class CircuitGroupKeys(TypedDict):
    circuits: Circuits
    erlangs: Erlangs
    profile: NotRequired[Profile]
    poisson: NotRequired[Flag]
    retries: NotRequired[Ratio]
    unavailability: NotRequired[ShareOrProfile]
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


Growth = Annotated[Fraction, PlainValidator(parse_growth)]
CircuitsLeft = Annotated[int, PlainValidator(whole_number(0, MAX_CIRCUITS))]


class DelayKeys(TypedDict, total=False):
    """The parts of a down time (E.862 clause 2)."""

    detection: Span
    administration: Span
    logistics: Span
    repair: Span


def _span_or_delays(value: object, as_delays: ValidatorFunctionWrapHandler) -> object:
    return as_delays(value) if isinstance(value, Mapping) and value else parse_span(value)


# The parts of a down time, or one duration, which is kept as an int.
DownTime = Annotated[DelayKeys, WrapValidator(_span_or_delays)]


def _check_congestion(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    if "congestion" in keys and "circuits_left" in keys:
        raise ValueError("has both congestion and circuits_left; remove one")
    return keys


_ONE_CONGESTION = AfterValidator(_check_congestion)


class LinkKeys(TypedDict, total=False):
    failures_per_year: Amount
    down_time: DownTime
    connection: Name


class ActionKeys(TypedDict, total=False):
    investment: Amount
    yearly_cost: Amount
    failures_per_year: Amount
    down_time: DownTime
    congestion: Ratio
    circuits_left: CircuitsLeft
    second_route: Flag


class EscalationKeys(TypedDict):
    after: Span
    factor: Amount


class CostFile(Discounted):
    link: Annotated[LinkKeys, _HAS_FAILURES]
    cost: Block[CostKeys] = Field(default_factory=CostKeys)
    growth: Growth = Fraction()
    escalation: Items[EscalationKeys] = ()
    actions: Block[dict[Name, Annotated[Block[ActionKeys], _ONE_CONGESTION]]] = Field(
        default_factory=dict
    )
    budget: Amount | None = None
    requirements: Block[RequirementKeys] | None = None
    simultaneous_failures: Flag = True


def _check_two_routes(routes: dict[str, Any]) -> dict[str, Any]:
    if len(routes) != 2:
        raise ValueError(
            f"must have exactly two routes, but has {len(routes)}; give each route a name and its "
            "keys"
        )
    return routes


class RedundantKeys(FailureKeys, total=False):
    congestion: Ratio
    circuits_left: CircuitsLeft


class RedundancyFile(Section):
    erlangs: Amount
    per_erlang_hour: TrafficValues
    routes: Annotated[
        dict[Name, Annotated[RedundantKeys, _HAS_FAILURES, _ONE_CONGESTION]],
        AfterValidator(_check_two_routes),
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


class PriorityKeys(TypedDict):
    name: Name
    share: Ratio
    per_hour: Amount


def _check_priorities(classes: tuple[PriorityKeys, ...]) -> tuple[PriorityKeys, ...]:
    if classes and (total := sum(each["share"] for each in classes)) != 1:
        raise ValueError(f"the shares add up to {float(total) * 100:.10g}%; make them 100%")
    return classes


class CrewsFile(Section):
    network: StatedOrMeasured
    crew_per_year: PositiveAmount
    priorities: Annotated[Items[PriorityKeys], AfterValidator(_check_priorities)] = ()
    cost: Block[CostKeys] = Field(default_factory=CostKeys)


class ForecastFile(Section):
    timezone: ZoneName = "UTC"
    ports: Block[dict[Moment, PositiveCount]] = Field(default_factory=dict)
    growth: Growth = Fraction()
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
