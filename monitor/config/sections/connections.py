"""The `defaults` and `connections` sections, and the keys that services share with them."""

import re
from typing import Annotated

from pydantic import AfterValidator
from typing_extensions import TypedDict

from monitor.config.parsing.values import Block, Items, NonEmptyText, Shared
from monitor.config.sections.cost import CostKeys
from monitor.config.sections.objective import ObjectiveKeys
from monitor.config.sections.rules import RuleKeys
from monitor.config.sections.schedule import ServiceHours

_LABEL_NAME = re.compile(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*")
_RESERVED_LABELS = ("connection", "kind", "window")


def _check_label_name(name: str) -> str:
    if not _LABEL_NAME.fullmatch(name):
        raise ValueError(
            "is not a Prometheus label name; use a-z, A-Z, 0-9 and _, "
            "and do not start with a digit or __"
        )
    if name in _RESERVED_LABELS:
        raise ValueError("is a label that availmon sets itself; choose another name")
    return name


LabelName = Annotated[NonEmptyText, AfterValidator(_check_label_name)]


class AccountingKeys(TypedDict, total=False):
    # None removes a label that `defaults` sets.
    labels: Shared[Block[dict[LabelName, NonEmptyText | None]]]
    objective: Shared[Block[ObjectiveKeys]]
    cost: Shared[Block[CostKeys]]
    service_hours: Shared[Items[ServiceHours]]


class ConnectionKeys(RuleKeys, AccountingKeys, total=False):
    pass
