"""The quality figures of a period, and their comparison with a target."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, fsum
from typing import Literal, NamedTuple, TypeAlias, get_args

from monitor.core.measures.bins import Bin
from monitor.core.measures.sketch import ranges

# The figures that can have a target. Delay and jitter are in milliseconds, and the rest are ratios.
QualityPart: TypeAlias = Literal[
    "delay", "delay_p95", "delay_p99", "jitter", "loss", "esr", "sesr", "bber"
]
QUALITY_PARTS: tuple[QualityPart, ...] = get_args(QualityPart)
DELAY_PARTS = QUALITY_PARTS[:4]
# The attributes of `Quality` that reports have, under the same names.
FIELDS = (
    "delay_mean_ms",
    "delay_min_ms",
    "delay_max_ms",
    "delay_p50_ms",
    "delay_p95_ms",
    "delay_p99_ms",
    "jitter_mean_ms",
    "loss_ratio",
    "delay_samples",
    "errored_second_ratio",
    "severely_errored_second_ratio",
    "background_block_error_ratio",
    "percentiles_are_of_averages",
    "samples_in_doubt",
)

_NANOSECONDS = 10**6  # in a millisecond
_LOSS_STEPS = 10**12
_RANKS = {"delay_p95": Fraction(95, 100), "delay_p99": Fraction(99, 100)}


class Ratio(NamedTuple):
    """`part` out of `whole`, measured during `seconds`. The last two are the same, in doubt."""

    part: int
    whole: int
    seconds: int
    doubtful_part: int = 0
    doubtful_whole: int = 0

    def value(self) -> Fraction | None:
        # Frames that are in transit can make the count of received frames the higher one.
        return min(Fraction(max(0, self.part), self.whole), Fraction(1)) if self.whole else None

    def exceeds(self, limit: Fraction) -> bool | None:
        excess, bad = self.part - limit * self.whole, max(0, self.doubtful_part)
        return _decided(excess - limit * (self.doubtful_whole - bad), excess + (1 - limit) * bad)


class Delays(NamedTuple):
    """The sums of the bins that count, those of the bins in doubt, and the time measured."""

    counted: Bin
    doubtful: Bin
    delay_seconds: int
    jitter_seconds: int


_NO_DELAYS = Delays(Bin(0, 0), Bin(0, 0), 0, 0)


@dataclass(frozen=True)
class Quality:
    """Delay, jitter, loss and errors in the available time of a period that is not excluded.

    A figure without evidence is None. `samples_in_doubt` are left out of the figures, because it is
    not known whether they lie in that time.
    """

    samples_in_doubt: int
    _available_seconds: int
    _delays: Delays
    # If a ratio was measured in several ways, such as in each direction, the highest counts.
    _ratios: dict[QualityPart, Sequence[Ratio]]

    def __repr__(self) -> str:
        return f"Quality({', '.join(f'{name}={getattr(self, name)!r}' for name in FIELDS)})"

    @property
    def delay_samples(self) -> int | None:
        return self._delays.counted.delays or None

    @property
    def delay_mean_ms(self) -> float | None:
        return _as_float(self.value("delay"))

    @property
    def delay_min_ms(self) -> float | None:
        return self._delays.counted.lowest / _NANOSECONDS if self.delay_samples else None

    @property
    def delay_max_ms(self) -> float | None:
        return self._delays.counted.highest / _NANOSECONDS if self.delay_samples else None

    @property
    def delay_p50_ms(self) -> float | None:
        return _as_float(self.percentile(Fraction(1, 2)))

    @property
    def delay_p95_ms(self) -> float | None:
        return _as_float(self.value("delay_p95"))

    @property
    def delay_p99_ms(self) -> float | None:
        return _as_float(self.value("delay_p99"))

    @property
    def percentiles_are_of_averages(self) -> bool | None:
        return self._delays.counted.averages > 0 if self.delay_samples else None

    @property
    def jitter_mean_ms(self) -> float | None:
        return _as_float(self.value("jitter"))

    @property
    def loss_ratio(self) -> float | None:
        return _as_float(self.value("loss"))

    @property
    def errored_second_ratio(self) -> float | None:
        return _as_float(self.value("esr"))

    @property
    def severely_errored_second_ratio(self) -> float | None:
        return _as_float(self.value("sesr"))

    @property
    def background_block_error_ratio(self) -> float | None:
        return _as_float(self.value("bber"))

    def value(self, part: QualityPart) -> Fraction | None:
        counted = self._delays.counted
        if part == "delay":
            return _mean(counted.delay_sum, counted.delays)
        if part == "jitter":
            return _mean(counted.pair_sum, counted.pairs)
        if part in _RANKS:
            return self.percentile(_RANKS[part])
        worst = self._worst(part)
        return worst.value() if worst else None

    def percentile(self, share: Fraction) -> Fraction | None:
        """Return the lowest delay that this share of the samples does not exceed."""
        counted = self._delays.counted
        if not counted.delays:
            return None
        rank = max(1, ceil(share * counted.delays))
        if rank in (1, counted.delays) and not counted.averages:
            return Fraction(counted.lowest if rank == 1 else counted.highest, _NANOSECONDS)
        for low, high, count in self._ranges:
            if (rank := rank - count) <= 0:
                return Fraction((low + high) // 2, _NANOSECONDS)
        return None

    def coverage(self, part: QualityPart) -> Fraction:
        """Return the share of the available time in which this figure was measured."""
        if part in DELAY_PARTS:
            delays = self._delays
            seconds = delays.jitter_seconds if part == "jitter" else delays.delay_seconds
        else:
            seconds = worst.seconds if (worst := self._worst(part)) else 0
        return Fraction(seconds, self._available_seconds or 1)

    def exceeds(self, part: QualityPart, limit: Fraction) -> bool | None:
        """Return whether the figure is over the limit, or None if the evidence cannot tell."""
        if self.value(part) is None:
            return None
        if part not in DELAY_PARTS:
            ratios = (each for each in self._ratios[part] if each.whole or each.doubtful_whole)
            results = {each.exceeds(limit) for each in ratios}
            return True in results or (None if None in results else False)
        (counted, doubtful, _, _), limit = self._delays, limit * _NANOSECONDS
        if part == "jitter":
            excess = counted.pair_sum - limit * counted.pairs
            # The pairs at the two ends of the bins in doubt are not known, and are not counted.
            return _decided(excess - limit * doubtful.pairs, excess + doubtful.pair_sum)
        in_doubt = list(ranges(doubtful.sketch, doubtful.lowest, doubtful.highest))
        if part == "delay":
            excess = counted.delay_sum - limit * counted.delays
            return _decided(
                excess + sum((low - limit) * n for low, _, n in in_doubt if low < limit),
                excess + sum((high - limit) * n for _, high, n in in_doubt if high > limit),
            )
        # A percentile is over the limit if too few samples are within the limit. So a sample over
        # it adds `share` to the excess, and any other sample takes away the rest.
        share = _RANKS[part]
        least = sum(n * (share - (low <= limit)) for low, _, n in self._ranges)
        most = sum(n * (share - (high <= limit)) for _, high, n in self._ranges)
        return _decided(
            least + sum(n * (share - 1) for low, _, n in in_doubt if low <= limit),
            most + sum(n * share for _, high, n in in_doubt if high > limit),
        )

    @cached_property
    def _ranges(self) -> list[tuple[int, int, int]]:
        counted = self._delays.counted
        return list(ranges(counted.sketch, counted.lowest, counted.highest))

    def _worst(self, part: QualityPart) -> Ratio | None:
        measured = [each for each in self._ratios.get(part, ()) if each.whole]
        if len(measured) < 2:
            return measured[0] if measured else None
        return max(measured, key=lambda each: (each.value(), each.seconds), default=None)


def mean_loss(measured: Iterable[Quality]) -> Quality | None:
    """Return the mean of the connections' loss ratios, weighted by their available time."""
    losses = [(each.loss_ratio, each._available_seconds) for each in measured]
    seconds = sum(weight for ratio, weight in losses if ratio is not None)
    if not seconds:
        return None
    lost = round(fsum((ratio or 0) * weight for ratio, weight in losses) * _LOSS_STEPS)
    loss = Ratio(lost, seconds * _LOSS_STEPS, seconds)
    return Quality(0, seconds, _NO_DELAYS, {"loss": [loss]})


def only_severe(severe_seconds: int, available_seconds: int) -> Quality:
    """Return the quality of a connection that has nothing but `ses` events without blocks."""
    ratio = Ratio(severe_seconds, available_seconds, available_seconds)
    return Quality(0, available_seconds, _NO_DELAYS, {"sesr": [ratio]})


def _decided(least_excess: Fraction | int, most_excess: Fraction | int) -> bool | None:
    return True if least_excess > 0 else False if most_excess <= 0 else None


def _mean(nanoseconds: int, count: int) -> Fraction | None:
    return Fraction(nanoseconds, count * _NANOSECONDS) if count else None


def _as_float(value: Fraction | None) -> float | None:
    return None if value is None else float(value)
