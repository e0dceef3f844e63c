"""`plan objective` and `plan path` (G.827, X.147 clause 8)."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from monitor.config.plans import PathFile
from monitor.config.sections.objective import merged_objective
from monitor.config.sections.paths import nodes_of, path_of
from monitor.core.accounting.objectives import Objective
from monitor.core.times import YEAR
from monitor.planning import elements, paths
from monitor.planning.elements import Performance
from monitor.planning.measured_paths import MeasuredPath
from monitor.planning.ranges import HOUR, HOURS_A_YEAR
from monitor.studies.measured import Measured
from monitor.studies.pictures import topology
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
    names = dict.fromkeys(
        node["connection"] for node in nodes_of(plan.path) if "connection" in node
    )
    entries = {name: measured.one(name) for name in names}

    def service(names: Sequence[str]) -> Fraction:
        return (
            measured.service_seconds(*map(entries.__getitem__, names)) if names else Fraction(YEAR)
        )

    # The path is in service while any of its connections is. Rates are per 8,760 hours of that.
    in_service = service(list(entries)) / YEAR

    def performance(name: str) -> Performance:
        figures, factor = entries[name].figures, measured.to_year(entries[name]) / in_service
        return Performance(
            figures.unavailable_seconds * factor / YEAR, figures.outage_count * factor
        )

    route = path_of(plan.path, performance)
    runs = {name: entry.runs for name, entry in entries.items()}
    record = MeasuredPath(route, runs, measured.period if entries else (0, 0), service)
    achieved = record.evaluate()
    correction = float(achieved.availability - paths.evaluate(route).availability)
    exact = min(1.0, max(0.0, paths.exact_availability(route) + correction))
    clause = "X.147 clause 8" if "portions" in plan.path else "G.827 Annex A"
    sheet = Sheet(f"{clause}: {plan.path.get('name', file.name)}", **_fields(achieved, in_service))
    sheet.add_measurement_details(measured)
    sheet.fields["exact_availability_ratio"] = exact
    _add_parts(sheet, route, record.evaluate, in_service)
    sheet.figures(
        ("Availability", availability(achieved.availability), _method(route)),
        ("Exact availability", availability(exact), "as a product (X.147 clause 8)"),
        ("Outage intensity", figure(sheet.fields["outage_intensity"]), "outages a year"),
        ("Downtime", figure(sheet.fields["downtime_hours"]), "hours a year"),
        *_mean_time_rows(sheet, achieved),
    )
    _add_verdicts(sheet, achieved, _objective_of(plan, sheet))
    for together, share, by_chance in record.overlaps:
        if len(together) == 1:
            sheet.notes.append(f"{together[0]} is in the path more than once, and counts once.")
        else:
            hours = in_service * HOURS_A_YEAR
            sheet.add_overlap(together, float(share * hours), float(by_chance * hours))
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
        f"{'Otherwise, parts' if record.overlaps else 'Parts'} are assumed to fail independently. "
        "That is not true of routes that share a duct."
    )
    return sheet


def _add_objective(sheet: Sheet, target: Performance, *rows: tuple[str, str, str]) -> None:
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


def _fields(performance: Performance, in_service: Fraction = Fraction(1)) -> dict[str, Any]:
    """`in_service` is the share of a year that is service time."""
    outages = performance.outage_intensity
    return {
        "availability_ratio": performance.availability,
        "unavailability_ratio": performance.unavailability,
        "outage_intensity": outages and outages * in_service,
        "downtime_hours": performance.unavailability * HOURS_A_YEAR * in_service,
    }


def _mean_time_rows(sheet: Sheet, achieved: Performance) -> list[tuple[str, str, str]]:
    """Add the parameters of clause 8 to the fields, and return their rows."""
    up, down = achieved.mean_times or (None, None)
    failing, restoring = (1 / hours if hours else None for hours in (up, down))
    sheet.fields |= {
        "mtbso_hours": up,
        "mttr_hours": down,
        "failures_per_hour": failing,
        "repairs_per_hour": restoring,
    }
    rows = [
        ("Mo (MTBSO)", figure(up), f"hours; lambda is {figure(failing)} an hour"),
        ("MTTR", figure(down), f"hours; mu is {figure(restoring)} an hour"),
    ]
    return rows if achieved.mean_times else []


def _method(route: paths.Path) -> str:
    if isinstance(route, paths.Portions):
        return "as the product of the portions"
    return "by Annex A, which adds unavailability ratios"


def _add_parts(
    sheet: Sheet,
    route: paths.Path,
    without: Callable[[paths.Part | None], Performance],
    in_service: Fraction,
) -> None:
    contributions, whole = paths.contributions(route, without), without(None).unavailability
    hours = in_service * HOURS_A_YEAR
    sheet.draw = lambda: topology(route, contributions, whole)
    sheet.fields["elements"] = [
        {"name": part.name, "count": part.count, "basis": part.basis}
        | _fields(part.performance, in_service)
        | {"avoidable_hours": avoidable * hours}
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
                figure(_fields(part.performance, in_service)["outage_intensity"]),
                figure(avoidable * hours),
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


def _add_verdicts(sheet: Sheet, achieved: Performance, target: Objective | None) -> None:
    if target is None:
        sheet.fields |= {"objective": None, "meets_objective": None}
        sheet.notes.append("There is no objective to compare with; add `objective` to the file.")
        return
    outages, (up, down) = sheet.fields["outage_intensity"], achieved.mean_times or (None, None)
    # Without any outage, the mean times are met. With an unknown intensity, they have no verdict.
    never_fails = True if outages == 0 else None
    checks: list[tuple[str, str, bool | None]] = []
    if (least := target.availability) is not None:
        checks.append(("Availability", f">= {availability(least)}", achieved.availability >= least))
    if (most := target.outages_per_year) is not None:
        is_met = None if outages is None else float(outages) <= most
        checks.append(("Outages a year", f"<= {figure(most)}", is_met))
    if target.mtbso is not None:
        is_met = never_fails if up is None else up * HOUR >= target.mtbso
        checks.append(("MTBSO, hours", f">= {figure(target.mtbso / HOUR)}", is_met))
    if target.mttr is not None:
        is_met = never_fails if down is None else down * HOUR <= target.mttr
        checks.append(("MTTR, hours", f"<= {figure(target.mttr / HOUR)}", is_met))
    results = [is_met for _, _, is_met in checks]
    times = {"mtbso_hours": target.mtbso, "mttr_hours": target.mttr}
    sheet.fields |= {
        "objective": {"availability_ratio": least, "outage_intensity": most}
        | {key: seconds / HOUR for key, seconds in times.items() if seconds is not None},
        "meets_objective": False if False in results else None if None in results else True,
    }
    rows = [(name, limit, verdict(is_met)) for name, limit, is_met in checks]
    sheet.table(("Objective", "Target", "Verdict"), rows)
