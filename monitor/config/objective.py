"""The `objective` of a connection or service."""

from typing import Any

from typing_extensions import TypedDict

from monitor.config.values import Duration, Rate, Ratio
from monitor.core.objectives import Objective


class ObjectiveKeys(TypedDict, total=False):
    """None lifts a target that `defaults` sets."""

    availability: Ratio | None
    outages_per_year: Rate | None
    mtbso: Duration | None
    mttr: Duration | None
    min_coverage: Ratio


def merged_objective(default: ObjectiveKeys, own: ObjectiveKeys) -> Objective | None:
    keys: dict[str, Any] = {**default, **own}
    if all(value is None for key, value in keys.items() if key != "min_coverage"):
        return None
    if keys.get("outages_per_year") is not None:
        keys["outages_per_year"] = float(keys["outages_per_year"])
    return Objective(**keys)
