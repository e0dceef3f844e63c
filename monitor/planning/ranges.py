"""Checks that a value is in the range in which a formula is valid."""

import math
from fractions import Fraction

from monitor.core.errors import UsageError

HOUR = 3600
HOURS_A_YEAR = 8760


class OutOfRangeError(UsageError, ValueError):
    """A value is outside its valid range. The message names the value."""


def check_range(
    name: str, value: float | Fraction, least: float = 0, most: float = math.inf
) -> None:
    if not (math.isfinite(value) and least <= value <= most):
        bounds = f"{least:,.10g} " + ("or more" if most == math.inf else f"to {most:,.10g}")
        raise OutOfRangeError(f"{name} is {float(value):,.10g}; give {bounds}")


def check_positive(name: str, value: float | Fraction) -> None:
    if not (math.isfinite(value) and value > 0):
        raise OutOfRangeError(f"{name} is {float(value):,.10g}; give more than 0")


def check_confidence(confidence: float) -> None:
    check_range("the confidence", confidence, 0.5, 0.9999)
