"""Statements as data. The fields are the JSON output, and closed statements are stored with them.

So a field must never be renamed, and a new field needs a default. Under a contract without a
charge, the currency and all amounts are None.
"""

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from operator import mul
from typing import Any, Protocol, Self

from msgspec import Raw, Struct, field, to_builtins

from monitor.config import Config
from monitor.config.parsing.problems import config_error
from monitor.core.accounting.contracts import Contract
from monitor.core.accounting.objectives import Verdict
from monitor.core.intervals import Interval


def moment(second: int) -> datetime:
    return datetime.fromtimestamp(second, UTC)


class Span(Struct, frozen=True):
    start: datetime = field(name="from")
    end: datetime = field(name="to")

    @property
    def interval(self) -> Interval:
        return int(self.start.timestamp()), int(self.end.timestamp())


class OutageLine(Struct, frozen=True):
    """A whole outage. `counted_seconds` is its part of the line's `unavailable_seconds`."""

    start: datetime
    end: datetime
    unavailable_seconds: int
    counted_seconds: int
    ticket: str
    cause: str
    remark: str


class Line(Span, frozen=True, kw_only=True):
    """The credit of one connection or service. Availability is a share of `basis_seconds`."""

    name: str
    availability_ratio: float | None
    coverage_ratio: float | None
    basis_seconds: int
    available_seconds: int
    unavailable_seconds: int
    unknown_seconds: int
    excluded_seconds: int
    outage_count: int
    quality: dict[str, float | None]
    verdict: Verdict | None
    charge: Decimal | None
    credit_ratio: float
    credit: Decimal | None
    provisional: bool
    reasons: list[str]
    notes: list[str]
    chronic: list[str]
    outages: list[OutageLine]
    # It is shown beside the availability, also if the contract has no clause on loss.
    loss_ratio: float | None = None


class Totals(Protocol):
    """The fields of a line that a `Result` is made from."""

    @property
    def interval(self) -> Interval: ...
    @property
    def basis_seconds(self) -> int: ...
    @property
    def unavailable_seconds(self) -> int: ...
    @property
    def verdict(self) -> Verdict | None: ...
    @property
    def credit_ratio(self) -> float: ...
    @property
    def credit(self) -> Decimal | None: ...


class Result(Struct, frozen=True):
    """The figures of a name that an adjustment compares.

    Without a charge, it has `credit_ratio` instead of `credit`.
    """

    availability_ratio: float | None
    basis_seconds: int
    unavailable_seconds: int
    verdict: Verdict | None
    credit: Decimal | None
    credit_ratio: float | None = None

    @classmethod
    def of(cls, lines: Sequence[Totals]) -> Self | None:
        """A name has several lines if another statement accounts for the time between them."""
        if not lines:
            return None
        credit, ratio = None, None
        if lines[0].credit is None:
            lengths = [each.interval[1] - each.interval[0] for each in lines]
            ratios = [Fraction(each.credit_ratio) for each in lines]
            ratio = float(sum(map(mul, ratios, lengths)) / sum(lengths))
        else:
            credit = sum((each.credit for each in lines if each.credit is not None), Decimal(0))
        basis = sum(each.basis_seconds for each in lines)
        down = sum(each.unavailable_seconds for each in lines)
        verdicts = (each.verdict for each in lines if each.verdict)
        return cls(
            max(0, basis - down) / basis if basis else None,
            basis,
            down,
            max(verdicts, key=lambda each: each.severity, default=None),
            credit,
            ratio,
        )


class Adjustment(Span, frozen=True, kw_only=True):
    """A change to the closed statement that has this period and the digest `adjusts`.

    `old` or `new` is None if the name was not, or is no longer, under the contract. `carried_to` is
    the period of the statement that takes the amount. Only there is it `included` in the credit.
    """

    name: str
    old: Result | None
    new: Result | None
    amount: Decimal | None
    provisional: bool
    reasons: list[str]
    adjusts: str
    carried_to: Span | None = None
    included: bool = False


class Statement(Span, frozen=True, kw_only=True):
    """`credit` is the sum of `lines_credit` and `carried_credit`."""

    contract: str
    customer: str
    timezone: str
    currency: str | None
    credit: Decimal | None
    lines_credit: Decimal | None
    carried_credit: Decimal | None
    provisional: bool
    closed: bool = False
    closed_at: datetime | None = None
    digest: str | None = None
    terms: list[str]
    notes: list[str]
    lines: list[Line]
    adjustments: list[Adjustment]

    @property
    def needs_from(self) -> int:
        """The first second that its figures depend on. An outage can begin before the period."""
        starts = (each.start for line in self.lines for each in line.outages[:1])
        return int(min([self.start, *starts]).timestamp())


class Terms(Struct, frozen=True):
    """A contract with the keys of the configuration file."""

    name: str
    timezone: str
    keys: dict[str, Any]

    @classmethod
    def of(cls, config: Config, name: str) -> Self:
        keys = json.loads(json.dumps(config.contracts[name], default=str))
        return cls(name, config.timezone, keys)

    def contract(self) -> Contract:
        """Raises ConfigError if the keys are not valid."""
        data = {"timezone": self.timezone, "contracts": {self.name: self.keys}}
        return _parsed(json.dumps(data))


@lru_cache(maxsize=256)
def _parsed(text: str) -> Contract:
    config = Config.validated(json.loads(text), stored=True)
    if isinstance(config, list):
        raise config_error(config[:1])
    return next(iter(config.contract_index.by_name.values()))


class Claim(Struct, frozen=True):
    """The time of a name that one line accounts for. Outages are followed within `contracted`."""

    name: str
    start: int
    end: int
    contracted: Interval


class Calculation(Struct, frozen=True):
    """What is needed, beside the evidence from `since` to `until`, to calculate lines again.

    If the lines are the new figures of adjustments, `adjusts` is the adjusted statement's digest.
    """

    terms: Terms
    claims: list[Claim]
    since: int
    until: int
    adjusts: str | None = None


class Closed(Struct, frozen=True):
    """What the store keeps of a closed statement, beside its evidence file.

    `terms` is None if it only carries adjustments. `adjusted_terms` has the terms with which those
    were calculated, by the digest of the adjusted statement. `has_own_config` is True if it was
    closed with a configuration that differs from the store's.
    """

    statement: Statement
    terms: Terms | None
    adjusted_terms: dict[str, Terms]
    has_own_config: bool = False


class KeptAdjustments(Struct, frozen=True):
    """The uncarried adjustments to a closed statement, from shortly before retention reached it."""

    adjustments: list[Adjustment]
    calculation: Calculation
    evidence: Raw


def document(statements: Sequence[Statement]) -> dict[str, Any]:
    def named_first(fields: dict[str, Any], key: str) -> dict[str, Any]:
        return {key: None} | fields

    found = [named_first(each, "contract") for each in to_builtins(list(statements))]
    for each in found:
        for key in ("lines", "adjustments"):
            each[key] = [named_first(row, "name") for row in each[key]]
    return {"statements": found}


def headers(statements: Sequence[Statement]) -> list[dict[str, Any]]:
    """Return the fields that identify each statement and give its total."""
    keys = ("contract", "from", "to", "currency", "credit", "provisional", "digest")
    return [{key: each[key] for key in keys} for each in to_builtins(list(statements))]
