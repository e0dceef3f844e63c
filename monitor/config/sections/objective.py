"""The `objective` of a connection or service."""

import math
from fractions import Fraction
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator
from typing_extensions import TypedDict

from monitor.config.parsing.values import (
    Count,
    Delay,
    Duration,
    Rate,
    Ratio,
    parse_delay,
    parse_duration,
)
from monitor.config.sections.paths import NodeKeys, WholePath, nodes_of, path_of
from monitor.core.accounting.high_loss import HIGH_LOSS_PARTS
from monitor.core.accounting.objectives import Objective
from monitor.core.measures.quality import DELAY_PARTS, QUALITY_PARTS
from monitor.planning.paths import evaluate

# Nested protection gives ratios with very many decimals. They are rounded down to twelve.
_RESOLUTION = 10**12


def _check_not_measured(path: NodeKeys) -> NodeKeys:
    if any("connection" in node for node in nodes_of(path)):
        raise ValueError(
            "names a connection, but an objective cannot depend on measurements; "
            "use element or availability instead"
        )
    return path


class TargetKeys(TypedDict, total=False):
    """The targets that `g827` can set. None removes a target that `defaults` sets."""

    availability: Ratio | None
    outages_per_year: Rate | None
    g827: Annotated[WholePath, AfterValidator(_check_not_measured)] | None


class RequirementKeys(TargetKeys, total=False):
    mtbso: Duration | None
    mttr: Duration | None


class ObjectiveKeys(RequirementKeys, total=False):
    delay: Delay | None
    delay_p95: Delay | None
    delay_p99: Delay | None
    jitter: Delay | None
    loss: Ratio | None
    esr: Ratio | None
    sesr: Ratio | None
    bber: Ratio | None
    hli: Count | None
    chli: Count | None
    min_coverage: Ratio
    min_outage: Annotated[int, PlainValidator(parse_duration)]


def merged_objective(*layers: TargetKeys, is_service: bool = False) -> Objective | None:
    """Merge the layers into one objective, or return None if they set no target.

    A later layer overrides an earlier one. Within a layer, an explicit target overrides `g827`.
    A service has no quality figures or high-loss intervals, so it does not get those targets.
    """
    keys: dict[str, Any] = {}
    derived: dict[str, Any] = {}
    for layer in layers:
        if "g827" in layer:
            keys |= dict.fromkeys(derived)
            derived = {} if layer["g827"] is None else _targets_of(layer["g827"])
            keys |= derived
        keys |= layer
        derived = {key: value for key, value in derived.items() if key not in layer}
    keys.pop("g827", None)
    quality = tuple(
        (part, parse_delay(limit) if part in DELAY_PARTS else limit)
        for part in QUALITY_PARTS
        if (limit := keys.pop(part, None)) is not None and not is_service
    )
    high_loss = tuple(
        (part, limit)
        for part in HIGH_LOSS_PARTS
        if (limit := keys.pop(part, None)) is not None and not is_service
    )
    targets = [value for key, value in keys.items() if not key.startswith("min_")]
    if not (quality or high_loss) and all(value is None for value in targets):
        return None
    if keys.get("outages_per_year") is not None:
        keys["outages_per_year"] = float(keys["outages_per_year"])
    return Objective(**keys, sliding=frozenset(derived), quality=quality, high_loss=high_loss)


def _targets_of(path: NodeKeys) -> dict[str, Fraction]:
    performance = evaluate(path_of(path))
    availability = Fraction(math.floor(performance.availability * _RESOLUTION), _RESOLUTION)
    if performance.outage_intensity is None:
        return {"availability": availability}
    return {"availability": availability, "outages_per_year": performance.outage_intensity}
