"""E.862's optimal routes (A.3), test time (A.4) and repair crews (A.5).

Channels and crews are whole numbers, so every candidate is tried and the optimum is exact.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, count, islice, pairwise
from typing import NamedTuple

from monitor.planning.costs import Failures
from monitor.planning.erlang import MAX_CIRCUITS, blockings, mean_wait
from monitor.planning.profiles import ALL_DAY, Hours, whole_day
from monitor.planning.ranges import check_positive, check_range
from monitor.planning.tariffs import TrafficValue

_MAX_CREWS = 2000
_NEGLIGIBLE = 1e-15


class Route(NamedTuple):
    failures: Failures
    per_channel: float


class RouteSize(NamedTuple):
    """The size of one route.

    `congestion` is the blocking in the busy hour while this route is down. `traffic` is the yearly
    cost of the traffic lost in those failures.
    """

    channels: int
    congestion: float
    traffic: float


class Dimensioning(NamedTuple):
    """The best sizes of two routes. `needed` is the channels required when nothing has failed."""

    routes: tuple[RouteSize, RouteSize]
    needed: int
    present_value: float


def dimension_routes(
    routes: tuple[Route, Route],
    erlangs: float,
    value: TrafficValue,
    discount: float,
    blocking: float = 0.01,
    profile: Sequence[Hours] = ALL_DAY,
    together: float = 0,
) -> Dimensioning:
    """Return the cheapest numbers of channels for two routes (A.3).

    Together the routes must carry the busy hour's `erlangs` with at most `blocking` (3.4). No size
    helps in the hours a year in which they are down `together`.
    """
    check_range("the traffic in erlangs", erlangs, 0, MAX_CIRCUITS)
    check_range("the discount factor", discount)
    check_range("the blocking", blocking, 1e-9, 1)
    for route in routes:
        check_positive("the cost of a channel", route.per_channel)
    most = next(n for n, each in enumerate(blockings(erlangs)) if each < _NEGLIGIBLE)
    busy_hour = list(islice(blockings(erlangs), most + 1))
    needed = next(n for n, each in enumerate(busy_hour) if each <= blocking)
    # The cost of one hour, indexed by the number of channels that still work.
    hourly = [0.0] * (most + 1)
    for hours, share, _ in whole_day(profile):
        load = erlangs * float(share)
        for left, lost in zip(range(most + 1), blockings(load), strict=False):
            hourly[left] += load * value.of_offered(lost) * float(hours) / 24
    down = [max(0.0, each.unavailability * each.service_hours - together) for each, _ in routes]
    # A route's channels reduce the loss while the other route is down. The total cost is therefore
    # a sum of two terms, each of which depends on the size of one route only.
    first, second = (
        [(n * route.per_channel + hours * cost * discount, n) for n, cost in enumerate(hourly)]
        for route, hours in zip(routes, reversed(down), strict=True)
    )
    best_from = list(accumulate(reversed(second), min))[::-1]
    total, one, two = min(
        (cost + other_cost, n, other)
        for cost, n in first
        for other_cost, other in [best_from[max(0, needed - n)]]
    )
    sizes = (
        RouteSize(one, busy_hour[two], down[0] * hourly[two]),
        RouteSize(two, busy_hour[one], down[1] * hourly[one]),
    )
    return Dimensioning(sizes, needed, total)


class BurnIn(NamedTuple):
    """A test time and its result.

    `failures` is the number of early failures still expected in service. `cost` is the cost of
    those failures plus the cost of the test.
    """

    years: float
    failures: float
    cost: float
    cost_untested: float


def optimal_burn_in(early: float, decay: float, per_failure: float, per_year: float) -> BurnIn:
    """Return the cheapest test time (A.4), which is 0 if the formula's optimum is negative.

    `early` is the initial number of extra failures a year, which decreases at the rate `decay`.
    `per_year` is the cost of a year of testing.
    """
    check_range("the number of early failures a year", early)
    check_positive("the decay rate", decay)
    check_range("the cost of a failure", per_failure)
    check_positive("the cost of a year's testing", per_year)
    years = math.log(max(1.0, early * per_failure / per_year)) / decay
    left = early / decay * math.exp(-decay * years)
    return BurnIn(years, left, years * per_year + left * per_failure, early / decay * per_failure)


class Staffing(NamedTuple):
    """A number of crews and its yearly cost.

    `waiting` is the yearly cost of the traffic lost while failures wait for a free crew.
    `waits` has the mean hours of waiting in each priority class.
    """

    crews: int
    wait_hours: float
    waiting: float
    cost: float
    waits: Sequence[float]


def staffings(
    failures: Failures, classes: Sequence[tuple[float, float]], per_crew: float
) -> list[Staffing]:
    """Return the cost of each number of crews (A.5).

    The list starts with the fewest crews that can handle the load, and ends two after the cheapest.
    The down time in `failures` is the repair time without waiting. `classes` has a pair for each
    priority, the highest first: its share of the failures, and its cost of an hour of outage.
    """
    check_positive("the repair time", failures.down_hours)
    for _, hourly in classes:
        check_range("the cost of an hour of outage", hourly)
    check_positive("the yearly cost of a crew", per_crew)
    load = failures.hours_a_year / failures.service_hours
    check_range("the number of crews that the repairs keep busy", load, 0, _MAX_CREWS)
    found: list[Staffing] = []
    # There must be more crews than the load. Rounding treats a load of 2.9999999999 as 3.
    for crews in count(math.floor(round(load, 9)) + 1):
        wait = mean_wait(crews, load, 1) * failures.down_hours
        # Cobham's formula: a class waits for those above it, and no repair is interrupted.
        free = [
            1 - load / crews * each for each in accumulate((s for s, _ in classes), initial=0.0)
        ]
        waits = [wait * free[-1] / (above * own) for above, own in pairwise(free)]
        waiting = failures.per_year * sum(
            share * own * hourly for (share, hourly), own in zip(classes, waits, strict=True)
        )
        found.append(Staffing(crews, wait, waiting, crews * per_crew + waiting, waits))
        # The cost is convex, so once it has risen it never falls.
        if len(found) > 2 and found[-3].cost <= found[-2].cost:
            break
    return found
