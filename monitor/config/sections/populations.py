"""The `populations` section: objectives for the mean over many connections (X.147 clause 8)."""

from typing import Annotated

from pydantic import AfterValidator
from typing_extensions import TypedDict

from monitor.config.parsing.values import Duration, Items, Name, Ratio


class PopulationObjectiveKeys(TypedDict, total=False):
    availability: Ratio
    mtbso: Duration
    mttr: Duration
    min_coverage: Ratio


class PopulationKeys(TypedDict):
    connections: Items[Name]
    objective: PopulationObjectiveKeys


def _check_population(keys: PopulationKeys) -> PopulationKeys:
    if not keys["connections"]:
        raise ValueError('has no connections; list names or globs, or write "*" for all')
    if not set(keys["objective"]) - {"min_coverage"}:
        raise ValueError("has no target in its objective; add availability, mtbso or mttr")
    return keys


Population = Annotated[PopulationKeys, AfterValidator(_check_population)]
