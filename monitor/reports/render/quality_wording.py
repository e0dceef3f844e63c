"""Format quality figures for people. They are rounded up, so that none looks better than it is."""

from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from typing import Protocol

from monitor.core.accounting.figures import percent
from monitor.core.measures.quality import DELAY_PARTS, Quality, QualityPart

NONE = "n/a"
NAMES: dict[str, str] = {
    "delay": "Mean delay",
    "delay_p95": "Delay p95",
    "delay_p99": "Delay p99",
    "jitter": "Jitter",
    "loss": "Loss",
    "esr": "ESR",
    "sesr": "SESR",
    "bber": "BBER",
}
# A figure that covers less of the available time gets a remark.
_USUAL_COVERAGE = Fraction(9, 10)


class HasLoss(Protocol):
    @property
    def loss_ratio(self) -> float | None: ...


def milliseconds(value: float | Fraction | None, digits: int = 4, unit: str = " ms") -> str:
    if value is None:
        return NONE
    # The shortest text of a float is its decimal value: 45.1, and not 45.1000000000000014.
    exact = value if isinstance(value, Fraction) else Fraction(str(value))
    return f"{_rounded_up(exact, max(digits, len(str(int(exact))))):f}{unit}"


def loss(quality: HasLoss | None) -> str:
    ratio = quality.loss_ratio if quality else None
    return _percentage(None if ratio is None else Fraction(str(ratio)), 3)


def error_ratio(value: Fraction | None, digits: int = 3) -> str:
    if value is None:
        return NONE
    rounded = _rounded_up(value, digits)
    return f"{rounded:f}" if not value or value >= Fraction(1, 1000) else f"{rounded:e}"


def figure(part: QualityPart, value: Fraction | None, digits: int = 3) -> str:
    if part in DELAY_PARTS:
        return milliseconds(value, max(4, digits))
    return _percentage(value, digits) if part == "loss" else error_ratio(value, digits)


def check(part: QualityPart, limit: Fraction, quality: Quality | None) -> tuple[str, str, str]:
    """Return the name, the target and the measured value of one part of an objective."""
    # With fewer digits than the target has, a figure that meets it could appear to miss it.
    digits = next((n for n in range(3, 12) if _rounded_up(limit, n) == limit), 6)
    measured = figure(part, quality.value(part) if quality else None, digits)
    return NAMES[part], f"<= {figure(part, limit, digits)}", measured


def remarks(quality: Quality, part: QualityPart, min_coverage: Fraction = _USUAL_COVERAGE) -> str:
    notes = []
    if part in ("delay_p95", "delay_p99") and quality.percentiles_are_of_averages:
        notes.append("the percentiles are those of averages over several packets")
    if quality.value(part) is not None and (share := quality.coverage(part)) < min_coverage:
        notes.append(f"measured in {percent(*share.as_integer_ratio(), 0)} of the available time")
    if doubt := quality.samples_in_doubt:
        notes.append(f"samples in doubt and left out: {doubt:,}")
    return "; ".join(notes)


def explanation(
    part: QualityPart, limit: Fraction, quality: Quality | None, min_coverage: Fraction
) -> str:
    """Return the remarks on a verdict."""
    if quality is None:
        return "this was not measured in the available time"
    notes = [remarks(quality, part, min_coverage)]
    if quality.value(part) is None:
        notes.insert(0, "this was not measured in the available time")
    elif quality.exceeds(part, limit) is None:
        notes.append(
            "they could change the verdict"
            if quality.samples_in_doubt
            else "the percentile is too near to this target; write it with two significant digits"
        )
    return "; ".join(filter(None, notes))


def _percentage(value: Fraction | None, digits: int) -> str:
    if value is None:
        return NONE
    rounded = _rounded_up(value * 100, digits)
    return f"{rounded:f}%" if not value or value >= Fraction(1, 10**7) else f"{rounded:e}%"


def _rounded_up(value: Fraction, digits: int) -> Decimal:
    context = Context(digits, ROUND_CEILING)
    return context.divide(value.numerator, value.denominator).normalize(context)
