"""The keys of a G.827 element or path, in an `objective` or a planning file."""

import re
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator
from typing_extensions import TypedDict

from monitor.config.parsing.quantities import (
    Amount,
    PositiveAmount,
    PositiveSpan,
    only_one,
    parse_positive_span,
    whole_number,
)
from monitor.config.parsing.values import Flag, Items, Name, Ratio, one_of, parse_non_empty
from monitor.planning.elements import (
    END_TO_END,
    Performance,
    Priority,
    element_length,
    element_objective,
    length_category,
)
from monitor.planning.paths import Part, Path, Portions, Protected, Series
from monitor.planning.ranges import HOUR, HOURS_A_YEAR

_MAX_PARTS = 300
# A FIT is one failure in this many hours.
_FIT_HOURS = 10**9
_MANY_HOURS = re.compile(r"([1-9][0-9]{6,11}) ?h")
_REPAIR_KEYS = ("mttr", "repairs_per_hour")
_INTENSITY_KEYS = ("outages_per_year", "mtbso", "mttr")
# Each kind of node, and the other keys that it allows.
_KINDS = {
    "element": ("km", "air_km", "submarine", "priority", "count"),
    "end_to_end": (),
    "availability": (*_INTENSITY_KEYS, "count"),
    "unavailability": (*_INTENSITY_KEYS, "count"),
    "mtbf": (*_REPAIR_KEYS, "count"),
    "fit": (*_REPAIR_KEYS, "count"),
    "failures_per_hour": (*_REPAIR_KEYS, "count"),
    "connection": ("count",),
    "series": ("priority",),
    "portions": ("priority",),
    "parallel": ("priority", "switches"),
    "working": ("priority", "protection", "channels", "other_channels", "switches"),
}


def parse_priority(value: object) -> Priority:
    if parse_non_empty(value).lower().replace("-", "") == "preemptible":
        raise ValueError("G.827 sets no objective for a pre-emptible path; write standard or high")
    return "high" if one_of("standard", "high")(value) == "high" else "standard"


def _check_node(node: Mapping[str, Any]) -> Mapping[str, Any]:
    kind = only_one(node, list(_KINDS))
    if unexpected := sorted(set(node) - {kind, "name", *_KINDS[kind]}):
        raise ValueError(f"has {unexpected[0]}, which cannot be used with {kind}; remove it")
    if kind == "element":
        length_category(_length(node))
    elif kind == "parallel" and len(node[kind]) < 2:
        raise ValueError("has fewer than two parallel routes; add one")
    elif kind in ("series", "portions") and not node[kind]:
        raise ValueError(f"has nothing in {kind}; list its parts")
    elif kind == "working" and not (
        "protection" in node and {"channels", "other_channels"} & set(node)
    ):
        raise ValueError("has working, which also needs protection and channels; add them")
    elif "repairs_per_hour" in _KINDS[kind]:
        only_one(node, _REPAIR_KEYS)
    elif "mtbso" in _KINDS[kind] and set(_INTENSITY_KEYS) & set(node):
        only_one(node, _INTENSITY_KEYS)
    return node


def _check_size(node: Mapping[str, Any]) -> Mapping[str, Any]:
    if (size := sum(1 for _ in nodes_of(node))) > _MAX_PARTS:
        raise ValueError(
            f"has {size:,} entries; the limit is {_MAX_PARTS}, so combine equal entries with count"
        )
    return node


def _parse_mtbf(value: object) -> int:
    """Parse into seconds. Data sheets give millions of hours, which no other duration may have."""
    if isinstance(value, str) and (hours := _MANY_HOURS.fullmatch(value.strip())):
        return int(hours[1]) * HOUR
    return value if type(value) is int and value > 0 else parse_positive_span(value)


_Mtbf = Annotated[int, PlainValidator(_parse_mtbf)]
Node = Annotated["NodeKeys", AfterValidator(_check_node)]
PriorityName = Annotated[Priority, PlainValidator(parse_priority)]
_Quantity = Annotated[int, PlainValidator(whole_number(1, 1000))]


class NodeKeys(TypedDict, total=False):
    name: Name
    element: Annotated[str, PlainValidator(one_of("npe", "ipce", "icpce"))]
    km: Amount
    air_km: Amount
    submarine: Flag
    priority: PriorityName
    end_to_end: PriorityName
    availability: Ratio
    unavailability: Ratio
    outages_per_year: Amount
    mtbso: PositiveSpan
    mtbf: _Mtbf
    fit: PositiveAmount
    failures_per_hour: PositiveAmount
    mttr: PositiveSpan
    repairs_per_hour: PositiveAmount
    connection: Name
    count: _Quantity
    series: Items[Node]
    portions: Items[Node]
    parallel: Items[Node]
    working: Node
    protection: Node
    channels: _Quantity
    other_channels: Items[Node]
    switches: Items[Node]


WholePath = Annotated[NodeKeys, AfterValidator(_check_node), AfterValidator(_check_size)]


def nodes_of(node: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    yield node
    for key in ("series", "portions", "parallel", "other_channels", "switches"):
        for member in node.get(key, ()):
            yield from nodes_of(member)
    for key in ("working", "protection"):
        if key in node:
            yield from nodes_of(node[key])


def path_of(
    node: Mapping[str, Any],
    measured: Callable[[str], Performance] | None = None,
    priority: Priority = "standard",
    within: str = "",
) -> Path:
    """Build the path that a node describes.

    The parts of a node inherit its `priority`. Parts without a name get its name as a prefix.
    """
    priority = node.get("priority", priority)
    if not {"series", "portions", "parallel", "working"} & set(node):
        label, performance, basis = _part(node, measured, priority)
        name = node.get("name") or (f"{within}: {label}" if within else label)
        return Part(name, performance, node.get("count", 1), basis, node.get("connection"))

    def member(each: Mapping[str, Any]) -> Path:
        return path_of(each, measured, priority, node.get("name", within))

    if "series" in node:
        return Series([member(each) for each in node["series"]])
    if "portions" in node:
        return Portions([member(each) for each in node["portions"]])
    if "working" in node:
        working, protection = member(node["working"]), member(node["protection"])
        unlike = [member(each) for each in node.get("other_channels", ())]
        route: Path = Protected(working, protection, node.get("channels", 1), unlike)
    else:
        route, *others = map(member, node["parallel"])
        for other in others:
            route = Protected(route, other)
    return Series([route, *map(member, node.get("switches", ()))])


def _part(
    node: Mapping[str, Any], measured: Callable[[str], Performance] | None, priority: Priority
) -> tuple[str, Performance, str]:
    if "element" in node:
        km = _length(node)
        label = f"{node['element'].upper()} {km:,g} km" + " high" * (priority == "high")
        return label, element_objective(node["element"], km, priority), "table"
    if "end_to_end" in node:
        return f"end to end, {node['end_to_end']}", END_TO_END[node["end_to_end"]], "table"
    if "connection" in node and measured:
        return node["connection"], measured(node["connection"]), "measured"
    if "availability" in node or "unavailability" in node:
        down: Fraction = node.get("unavailability", 1 - node.get("availability", 1))
        outages = node.get("outages_per_year")
        for key, share in (("mtbso", 1 - down), ("mttr", down)):
            outages = share * HOURS_A_YEAR * HOUR / node[key] if key in node else outages
        return f"AR {float(1 - down) * 100:.10g}%", Performance(down, outages), "stated"
    if "mtbf" in node:
        up = Fraction(node["mtbf"], HOUR)
    else:
        up = _FIT_HOURS / node["fit"] if "fit" in node else 1 / node["failures_per_hour"]
    repair = Fraction(node["mttr"], HOUR) if "mttr" in node else 1 / node["repairs_per_hour"]
    return f"MTBF {float(up):,.7g} h", Performance.of_mean_times(up, repair), "stated"


def _length(node: Mapping[str, Any]) -> float:
    route, air = (float(node[key]) if key in node else None for key in ("km", "air_km"))
    return element_length(route, air, submarine=node.get("submarine", False))
