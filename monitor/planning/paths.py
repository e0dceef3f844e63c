"""The availability of a path from that of its parts (G.827 Annex A, X.147 clause 8).

Annex A adds and multiplies unavailability ratios, which is a good approximation only for small
ratios. `exact_availability` is correct for independent parts with ratios of any size.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from monitor.planning.elements import Performance
from monitor.planning.ranges import check_range

_EXACT_BITS = 256
_PERFECT = Performance(Fraction(0), Fraction(0))


@dataclass(frozen=True, eq=False)
class Part:
    """`count` identical elements in series. `basis` names the source of their `performance`.

    A measured part has the name of its `connection`.
    """

    name: str
    performance: Performance
    count: int = 1
    basis: str = "stated"
    connection: str | None = None

    def __post_init__(self) -> None:
        check_range(f"the unavailability of {self.name}", self.performance.unavailability, 0, 1)
        check_range(f"the outage intensity of {self.name}", self.performance.outage_intensity or 0)
        check_range(f"the count of {self.name}", self.count, 1)


@dataclass(frozen=True)
class Series:
    """Members in series (A-1 and A-2). Protection switches are in series with their routes."""

    members: Sequence["Path"]


@dataclass(frozen=True)
class Portions:
    """X.147's national, transit and inter-operator portions, whose ratios multiply."""

    members: Sequence["Path"]


@dataclass(frozen=True)
class Protected:
    """One of several working routes that share a protection route: 1:n, or 1+1.

    There are `channels` routes like `working`, and also the unlike routes in `others`.
    """

    working: "Path"
    protection: "Path"
    channels: int = 1
    others: Sequence["Path"] = ()

    def __post_init__(self) -> None:
        check_range("the number of working channels", self.channels, 1)

    @property
    def members(self) -> Sequence["Path"]:
        return self.working, self.protection, *self.others


Path: TypeAlias = Part | Series | Portions | Protected


class Contribution(NamedTuple):
    """By how much the path's unavailability ratio would fall if the part never failed."""

    part: Part
    unavailability: Fraction


def evaluate(path: Path, perfect: Part | None = None) -> Performance:
    """Return the path's performance by Annex A, assuming that the part `perfect` never fails."""
    if isinstance(path, Part):
        is_same = perfect and path.connection and path.connection == perfect.connection
        down, outages = _PERFECT if path is perfect or is_same else path.performance
        return _capped(down * path.count, None if outages is None else outages * path.count)
    return combine(path, [evaluate(member, perfect) for member in path.members])


def combine(
    path: "Series | Portions | Protected",
    members: Sequence[Performance],
    like_channel: Performance | None = None,
) -> Performance:
    """Return a node's performance from that of its independent members.

    `like_channel` stands for the other `channels` of 1:n. The default is the working route.
    """
    downs = [member.unavailability for member in members]
    rates = [member.outage_intensity for member in members if member.outage_intensity is not None]
    has_rates = len(rates) == len(members)
    if isinstance(path, Protected):
        # A.3.3: each other channel that is down takes the protection route half of the time.
        others = [*members[2:], *[like_channel or members[0]] * (path.channels > 1)]
        counts = [1] * len(path.others) + [path.channels - 1]
        weighted = list(zip(others, counts, strict=False))
        blocked = downs[1] + sum((e.unavailability * n for e, n in weighted), Fraction()) / 2
        if not has_rates:
            return _capped(downs[0] * blocked, None)
        # Equation A-4. A.3.3 gives no intensity for 1:n, so the other channels enter it in the
        # same way.
        taken = (
            rates[1]
            + sum(((e.outage_intensity or Fraction()) * n for e, n in weighted), Fraction()) / 2
        )
        return _capped(downs[0] * blocked, rates[0] * blocked + taken * downs[0])
    down = sum(downs, Fraction())
    if isinstance(path, Portions):
        ratios = (
            each.performance.availability**each.count
            if isinstance(each, Part) and own and not each.connection
            else 1 - own
            for each, own in zip(path.members, downs, strict=True)
        )
        down = 1 - math.prod(map(_limit_digits, ratios), start=Fraction(1))
    return _capped(down, sum(rates, Fraction()) if has_rates else None)


def exact_availability(path: Path) -> float:
    """Return the availability without approximation. In series, it is X.147's product."""
    if isinstance(path, Part):
        return float(path.performance.availability) ** path.count
    members = [exact_availability(member) for member in path.members]
    if not isinstance(path, Protected):
        return math.prod(members)
    working, protection, *others = members
    # While any channels are down, the protection route serves one of them, each equally often.
    down_counts = [1.0]
    for up in [*others, *[working] * (path.channels - 1)]:
        pairs = zip([*down_counts, 0], [0, *down_counts], strict=True)
        down_counts = [same * up + fewer * (1 - up) for same, fewer in pairs]
    served = sum(chance / (count + 1) for count, chance in enumerate(down_counts))
    return working + (1 - working) * protection * served


def parts_of(path: Path) -> Iterator[Part]:
    if isinstance(path, Part):
        yield path
    else:
        for member in path.members:
            yield from parts_of(member)


def contributions(path: Path, without: Callable[[Part | None], Performance]) -> list[Contribution]:
    """Return each part's contribution to the unavailability, largest first.

    `without` evaluates the path as if a part never failed.
    Two routes that protect each other contribute equally; the less available one comes first.
    """
    whole = without(None).unavailability
    found = [Contribution(part, whole - without(part).unavailability) for part in parts_of(path)]
    return sorted(found, key=lambda each: (-each[1], -evaluate(each.part).unavailability))


def _capped(unavailability: Fraction, outage_intensity: Fraction | None) -> Performance:
    return Performance(
        min(_limit_digits(unavailability), Fraction(1)),
        outage_intensity and _limit_digits(outage_intensity),
    )


def _limit_digits(value: Fraction) -> Fraction:
    """Round a very long fraction, because nested products double the digits at each level."""
    return value if value.denominator.bit_length() < _EXACT_BITS else Fraction(float(value))
