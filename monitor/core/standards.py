"""The named rule sets. `docs/standards.md` says on which texts each one rests."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from monitor.core.rule_changes import values_of, with_values
from monitor.core.rules import Rules

G827, X147, MEF, Y1563, Y1540 = "G.827", "X.147", "MEF 10.3", "Y.1563", "Y.1540"


def _ten_second_rule(loss: Fraction, errors: Fraction | None) -> dict[str, Any]:
    """Ten seconds in a row with more than this loss start an outage, and ten others end it."""
    return {
        "loopback.window": 1,
        "loopback.max_loss": loss,
        # The default `enter` is already 10 s, and is longer if one attempt covers that time.
        "loopback.exit": 10,
        "frames.enter": 10,
        "frames.exit": 10,
    } | _frames(1, loss, errors)


def _frames(window: int, loss: Fraction, errors: Fraction | None = None) -> dict[str, Any]:
    return {
        "frames.window": window,
        "frames.flr": loss,
        "frames.flr_eir": loss,
        "frames.rfer": errors,
        "frames.efr": None,
    }


# The values that differ from the defaults, which follow G.827 for `ses` and X.147 for the rest.
STANDARDS: Mapping[str, Mapping[str, Any]] = {
    G827: _ten_second_rule(Fraction(3, 10), errors=Fraction(3, 10)),
    X147: {},
    MEF: _ten_second_rule(Fraction(1, 2), errors=None),
    Y1563: _ten_second_rule(Fraction(1, 2), errors=None),
    Y1540: {"loopback.window": 300, "loopback.max_loss": Fraction(3, 4)}
    | _frames(300, Fraction(3, 4)),
}
# Every standard decides these keys, if only by leaving them at their defaults.
DECIDED_KEYS = frozenset({"ses.enter", "ses.exit", "ses.threshold", "loopback.enter"}).union(
    *STANDARDS.values()
)
# Reports count high-loss intervals under these standards, even without an objective for them.
WITH_HIGH_LOSS = (MEF, Y1563)


def window_decides_alone(rules: Rules) -> bool:
    """These standards judge only whole windows, so a lost ping in a good window is not bad.

    A window of one second needs no such step, because one reply makes that second good.
    """
    return rules.standard in (MEF, Y1563, Y1540) and rules.loopback.window > 1


def following(rules: Rules, standard: str | None) -> Rules:
    """Return the rules with the values that a standard decides. None gives the defaults."""
    values = values_of(Rules(), DECIDED_KEYS) | dict(STANDARDS[standard] if standard else {})
    return with_values(rules, values | {"standard": standard})
