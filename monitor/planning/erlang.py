"""Erlang's loss and waiting formulas.

They are computed by a recurrence whose values stay between 0 and 1. The usual form, with powers and
factorials, overflows at 171 circuits.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import count, islice

from monitor.planning.ranges import OutOfRangeError, check_range

MAX_CIRCUITS = 20_000
MAX_ERLANGS = 100_000
# If every blocked attempt is repeated, an overload grows without limit.
MAX_RETRIES = 0.99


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


def lost_share(circuits: int, failed: int, erlangs: float, retries: float = 0) -> float:
    """Return A-6 for `failed` circuits. Each blocking is that at the load with retries (4.3)."""
    check_range("the number of circuits", circuits, 1, MAX_CIRCUITS)
    check_range("the number of failed circuits", failed, 0, circuits)
    whole, left = (
        blocking_at(size, load_with_retries(size, erlangs, retries))
        for size in (circuits, circuits - failed)
    )
    return (left - whole) / (1 - whole)


def blocking_at(circuits: int, erlangs: float) -> float:
    """Return Erlang B for one size, from the few terms of its series that matter."""
    if not erlangs:
        return float(not circuits)
    total = term = 1.0
    for left in range(circuits, 0, -1):
        term *= left / erlangs
        total += term
        if term < total * 1e-17 or total == math.inf:
            break
    return 1 / total


@lru_cache(maxsize=4096)
def load_with_retries(circuits: int, erlangs: float, retries: float) -> float:
    """Return the load At = Ao + W x B(At) x At, where W of the blocked calls return (E.550 4.3)."""
    check_range("the traffic in erlangs", erlangs, 0, MAX_ERLANGS)
    check_range("the share of blocked attempts that are repeated", retries, 0, MAX_RETRIES)
    low, high = erlangs, erlangs / (1 - retries)
    while high - low > 1e-12 * high:
        load = (low + high) / 2
        is_high = load * (1 - retries * blocking_at(circuits, load)) > erlangs
        low, high = (low, load) if is_high else (load, high)
    return high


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
