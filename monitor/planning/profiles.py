"""How traffic varies over a day (E.550 A.1 note 2, E.862 3.2)."""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from monitor.planning.ranges import check_range


class Hours(NamedTuple):
    """A number of hours in each day, and the share that applies during them."""

    hours: Fraction
    share: Fraction


ALL_DAY = (Hours(Fraction(24), Fraction(1)),)


def whole_day(profile: Iterable[Hours]) -> list[Hours]:
    """Complete a profile to 24 hours, with a share of 0 for the hours that it does not list."""
    listed = list(profile)
    for hours, share in listed:
        check_range("a profile's hours", hours, 0, 24)
        check_range("a profile's share", share, 0, 1)
    covered = sum((hours for hours, _ in listed), Fraction())
    check_range("the sum of a profile's hours", covered, 0, 24)
    return [each for each in (*listed, Hours(24 - covered, Fraction())) if each.hours]


def mean_share(profile: Iterable[Hours]) -> Fraction:
    """Return the mean share over a day. It applies if a fault is equally likely at any hour."""
    return sum((hours * share for hours, share in whole_day(profile)), Fraction()) / 24
