"""Erlang's loss and waiting formulas.

They are computed by a recurrence whose values stay between 0 and 1. The usual form, with powers and
factorials, overflows at 171 circuits.
"""

from collections.abc import Iterator
from itertools import count, islice

from monitor.planning.ranges import OutOfRangeError, check_range

MAX_CIRCUITS = 20_000
MAX_ERLANGS = 100_000


def blockings(erlangs: float) -> Iterator[float]:
    """Yield the Erlang B blocking for 0, 1, 2... circuits."""
    check_range("the traffic in erlangs", erlangs, 0, MAX_ERLANGS)
    blocking = 1.0
    for circuits in count(1):
        yield blocking
        blocking = erlangs * blocking / (circuits + erlangs * blocking)


def erlang_b(circuits: int, erlangs: float) -> float:
    """Return the share of calls that find every circuit busy."""
    check_range("the number of circuits", circuits, 0, MAX_CIRCUITS)
    return next(islice(blockings(erlangs), circuits, None))


def lost_shares(circuits: int, erlangs: float) -> list[float]:
    """Return the share of throughput lost for 0 to n failed circuits: b(n, k, A) in E.550 A-6."""
    check_range("the number of circuits", circuits, 1, MAX_CIRCUITS)
    left = list(islice(blockings(erlangs), circuits + 1))
    whole = left[-1]
    return [(blocking - whole) / (1 - whole) for blocking in reversed(left)]


def lost_share(circuits: int, failed: int, erlangs: float) -> float:
    """Return the share of a group's throughput that is lost with `failed` circuits down."""
    shares = lost_shares(circuits, erlangs)
    check_range("the number of failed circuits", failed, 0, circuits)
    return shares[failed]


def mean_wait(servers: int, arrival_rate: float, service_rate: float) -> float:
    """Return the mean wait for service in an M/M/N queue, in the time unit of the rates."""
    check_range("the arrival rate", arrival_rate)
    check_range("the service rate", service_rate)
    spare = servers * service_rate - arrival_rate
    if spare <= 0:
        raise OutOfRangeError(
            f"{servers} servers with a service rate of {service_rate:g} cannot handle an arrival "
            f"rate of {arrival_rate:g}; give more servers"
        )
    load = arrival_rate / service_rate
    blocking = erlang_b(servers, load)
    return servers * blocking / (servers - load * (1 - blocking)) / spare
