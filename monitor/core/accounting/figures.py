"""The figures for a period."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from monitor.core.accounting.high_loss import HighLossCounts
from monitor.core.measures.quality import Quality
from monitor.core.timeline import Cause, Run, State
from monitor.core.times import YEAR


@dataclass(frozen=True, slots=True)
class Outage:
    """An outage, from its first unavailable second to the end of its last, in epoch seconds."""

    start: int
    end: int
    unavailable_seconds: int
    causes: tuple[Cause, ...] = ()


@dataclass(frozen=True, slots=True)
class Figures:
    """The figures of one connection or service. An undefined ratio or mean is None."""

    available_seconds: int = 0
    unavailable_seconds: int = 0
    unknown_seconds: int = 0
    excluded_seconds: int = 0
    degraded_seconds: int = 0
    outages: tuple[Outage, ...] = ()
    # The observed seconds whose state depends on a `status` from before monitor downtime.
    unconfirmed_seconds: int = 0
    # The unknown seconds that monitor downtime explains.
    monitor_downtime_seconds: int = 0
    # The unknown seconds that would be unavailable, if a dependency had not been unavailable.
    dependency_seconds: int = 0
    # Only a connection has quality figures, and only if its events carry them.
    quality: Quality | None = field(default=None, compare=False)
    # Only for a connection whose standard or objective has these counts.
    high_loss: HighLossCounts | None = field(default=None, compare=False)

    @property
    def outage_count(self) -> int:
        return len(self.outages)

    @property
    def observed_seconds(self) -> int:
        return self.available_seconds + self.unavailable_seconds

    @property
    def availability_ratio(self) -> float | None:
        return ratio(self.available_seconds, self.observed_seconds)

    @property
    def mtbso_seconds(self) -> float | None:
        """The estimator of X.147 I.3, which keeps AR = MTBSO / (MTBSO + MTTR) exact."""
        return ratio(self.available_seconds, self.outage_count)

    @property
    def mttr_seconds(self) -> float | None:
        return ratio(self.unavailable_seconds, self.outage_count)

    @property
    def outage_intensity(self) -> float | None:
        """Outages per 365 days of observed time."""
        return ratio(self.outage_count * YEAR, self.observed_seconds)

    @property
    def coverage_ratio(self) -> float | None:
        return ratio(self.observed_seconds, self.observed_seconds + self.unknown_seconds)


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def percent(part: int, whole: int, decimals: int = 4) -> str:
    """Format a percentage. It is rounded down, so a period with an outage never shows 100%."""
    if not whole:
        return "n/a"
    if part == whole:
        return "100%"
    units, fraction = divmod(part * 100 * 10**decimals // whole, 10**decimals)
    return f"{units}.{fraction:0{decimals}d}%" if decimals else f"{units}%"


def measure(runs: Iterable[Run], forget: int) -> Figures:
    """Compute the figures of a timeline that is cut to its period and has its exclusions marked.

    More than `forget` unknown seconds end an outage.
    """
    seconds = [0, 0, 0, 0]
    degraded = dependency = unknown_since_outage = 0
    outages: list[Outage] = []
    in_outage = False
    for start, end, state, is_degraded, causes in runs:
        seconds[state] += end - start
        if state is State.AVAILABLE:
            in_outage = False
            degraded += (end - start) * is_degraded
        elif state is State.UNKNOWN:
            unknown_since_outage += end - start
            dependency += end - start if causes else 0
        elif state is State.UNAVAILABLE:
            # Excluded time (X.147 7.5.2) and short unknown intervals do not split an outage.
            if in_outage and unknown_since_outage <= forget:
                last = outages.pop()
                causes = tuple(dict.fromkeys(last.causes + causes))
                outages.append(
                    Outage(last.start, end, last.unavailable_seconds + end - start, causes)
                )
            else:
                outages.append(Outage(start, end, end - start, causes))
            in_outage, unknown_since_outage = True, 0
    unknown, available, unavailable, excluded = seconds
    totals = (available, unavailable, unknown, excluded, degraded)
    return Figures(*totals, tuple(outages), dependency_seconds=dependency)
