"""`plan objective` and `plan path` (G.827, X.147 clause 8)."""

from pathlib import Path
from typing import Any

from monitor.config.plans import (
    PathFile,
)
from monitor.config.sections.objective import merged_objective
from monitor.config.sections.paths import nodes_of, path_of
from monitor.core.accounting.objectives import Objective
from monitor.planning import elements, paths
from monitor.planning.ranges import HOURS_A_YEAR
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet, availability, chance, figure, verdict


def end_to_end_objective(priority: elements.Priority) -> Sheet:
    """Look up G.827's objective for the whole reference path."""
    title = f"G.827 Table 2: {elements.REFERENCE_KM:,} km from end to end, {priority} priority"
    sheet = Sheet(title, priority=priority, length_km=elements.REFERENCE_KM)
    _add_objective(sheet, elements.END_TO_END[priority])
    return sheet


def element_objective(
    element: elements.Element,
    priority: elements.Priority,
    route_km: float | None,
    air_km: float | None,
    *,
    submarine: bool,
) -> Sheet:
    """Look up G.827's objective for an element, from its route length or air distance in km."""
    length = elements.element_length(route_km, air_km, submarine=submarine)
    band, k = elements.length_category(length)
    target = elements.element_objective(element, length, priority)
    title = f"G.827 Tables 3 and 4: {element.upper()} of {length:,.10g} km, {priority} priority"
    sheet = Sheet(title, element=element, priority=priority, length_km=length, band=band, k=k)
    if air_km is not None:
        sheet.notes.append(
            "For a submarine cable, the real length is used (clause 5)."
            if submarine
            else "The length is the air distance times its routing factor, or the real route "
            "if that is shorter (clause 5)."
        )
    _add_objective(sheet, target, ("k", str(k), f"the length category, in band {band}"))
    return sheet


def path(plan: PathFile, file: Path, measured: Measured) -> Sheet:
    """Calculate the availability of a path of series and protected parts."""
    route = path_of(plan.path, measured.performance)
    achieved, exact = paths.evaluate(route), paths.exact_availability(route)
    clause = "X.147 clause 8" if "portions" in plan.path else "G.827 Annex A"
    sheet = Sheet(f"{clause}: {plan.path.get('name', file.name)}", **_fields(achieved))
    sheet.add_measurement_details(measured)
    sheet.fields["exact_availability_ratio"] = exact
    _add_parts(sheet, route, achieved)
    sheet.figures(
        ("Availability", availability(achieved.availability), _method(route)),
        ("Exact availability", availability(exact), "as a product (X.147 clause 8)"),
        ("Outage intensity", figure(achieved.outage_intensity), "outages a year"),
        ("Downtime", figure(achieved.unavailability * HOURS_A_YEAR), "hours a year"),
    )
    _add_verdicts(sheet, achieved, _objective_of(plan, sheet))
    if achieved.unavailability == 1 and exact:
        sheet.warnings.append(
            "The unavailability ratios add up to 1 or more, so Annex A's approximation is not "
            "valid. Use the exact availability."
        )
    if achieved.outage_intensity is None:
        sheet.notes.append(
            "The outage intensity is unknown, because not every part has outages_per_year."
        )
    sheet.notes.append(
        "Parts are assumed to fail independently. That is not true of routes that share a duct."
    )
    return sheet


def _add_objective(sheet: Sheet, target: elements.Performance, *rows: tuple[str, str, str]) -> None:
    sheet.fields |= _fields(target)
    sheet.figures(
        *rows,
        (
            "availability_ratio",
            f"{float(target.availability):.10g}",
            availability(target.availability),
        ),
        ("outage_intensity", figure(target.outage_intensity), "outages a year"),
        ("downtime_hours", figure(target.unavailability * HOURS_A_YEAR), "hours a year"),
    )
    sheet.notes.append("Both objectives must be met in any 365 consecutive days (7.2).")


def _fields(performance: elements.Performance) -> dict[str, Any]:
    return {
        "availability_ratio": performance.availability,
        "unavailability_ratio": performance.unavailability,
        "outage_intensity": performance.outage_intensity,
        "downtime_hours": performance.unavailability * HOURS_A_YEAR,
    }


def _method(route: paths.Path) -> str:
    if isinstance(route, paths.Portions):
        return "as the product of the portions"
    return "by Annex A, which adds unavailability ratios"


def _add_parts(sheet: Sheet, route: paths.Path, achieved: elements.Performance) -> None:
    contributions, whole = paths.contributions(route), achieved.unavailability
    sheet.fields["elements"] = [
        {"name": part.name, "count": part.count, "basis": part.basis}
        | _fields(part.performance)
        | {"avoidable_hours": avoidable * HOURS_A_YEAR}
        for part, avoidable in contributions
    ]
    sheet.table(
        ("Element", "Count", "Source", "AR each", "OI each", "Adds h/year"),
        [
            (
                part.name,
                str(part.count),
                part.basis,
                availability(part.performance.availability),
                figure(part.performance.outage_intensity),
                figure(avoidable * HOURS_A_YEAR),
            )
            for part, avoidable in contributions
        ],
    )
    part, avoidable = contributions[0]
    sheet.fields["costliest"] = part.name if whole else None
    if avoidable:
        sheet.paragraph(
            f"{part.name} causes the most downtime: if it never failed, the path would have "
            f"{chance(avoidable / whole)} less downtime."
        )


def _objective_of(plan: PathFile, sheet: Sheet) -> Objective | None:

    if plan.objective is not None:
        return merged_objective(plan.objective)
    kinds = {key for node in nodes_of(plan.path) for key in node}
    # X.147 leaves its objectives for further study, so portions get none by default.
    if "portions" in kinds and "element" not in kinds:
        return None
    priority = plan.path.get("priority", "standard")
    sheet.notes.append(
        f"The file has no objective, so the objective of Table 2 for {priority} priority is used. "
        f"It is meant for {elements.REFERENCE_KM:,} km, and is easy to meet on a short path."
    )
    return merged_objective({"g827": {"end_to_end": priority}})


def _add_verdicts(sheet: Sheet, achieved: elements.Performance, target: Objective | None) -> None:
    if target is None:
        sheet.fields |= {"objective": None, "meets_objective": None}
        sheet.notes.append("There is no objective to compare with; add `objective` to the file.")
        return
    least, most = target.availability, target.outages_per_year
    sheet.fields |= {
        "objective": {"availability_ratio": least, "outage_intensity": most},
        "meets_objective": paths.meets(achieved, least, most),
    }
    rows = []
    if least is not None:
        is_met = paths.meets(achieved, least, None)
        rows.append(("Availability", f">= {availability(least)}", verdict(is_met)))
    if most is not None:
        is_met = paths.meets(achieved, None, most)
        rows.append(("Outages a year", f"<= {figure(most)}", verdict(is_met)))
    sheet.table(("Objective", "Target", "Verdict"), rows)
