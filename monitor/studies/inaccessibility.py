"""`plan inaccessibility` and `plan circuits` (E.550 Annex A)."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from monitor.config.parsing.quantities import profile_of
from monitor.config.plans import (
    InaccessibilityFile,
)
from monitor.core.errors import UsageError
from monitor.planning import erlang
from monitor.planning import inaccessibility as e550
from monitor.planning.ranges import HOUR, HOURS_A_YEAR, check_range
from monitor.studies.measured import Measured
from monitor.studies.sheet import Sheet, chance, figure, verdict


def inaccessibility(plan: InaccessibilityFile, file: Path, measured: Measured) -> Sheet:
    """Calculate the hours a year of total and partial failure, and compare them with the limits."""
    group, shares, independent = plan.circuit_group, list[float](), None
    if group:
        profile = profile_of(group.get("profile"))
        poisson = group.get("poisson", False)
        loads = e550.offered_loads(float(group["erlangs"]), profile, poisson=poisson)
        shares = e550.mean_lost_shares(group["circuits"], loads)
        if "unavailability" in group:
            down, unit = float(group["unavailability"]), group.get("unit", 1)
            independent = e550.circuit_group(shares, down, unit)
    if not plan.modes and independent is None:
        raise UsageError(
            f"{file}: the file describes no failures; add modes, or circuit_group.unavailability"
        )
    sheet = Sheet(f"E.550 Annex A: {file.name}")
    modes = [_mode(plan, index, shares, measured) for index in range(len(plan.modes))]
    sheet.add_measurement_details(measured)
    terms = _add_modes(sheet, modes, plan.min_duration, independent)
    _add_verdicts(sheet, e550.summed(terms), e550.Limits(**plan.objective))
    sheet.notes.append(
        "Partial failures are weighted by the share of traffic lost. Planned work, maintenance "
        f"accidents, external causes and faults under {plan.min_duration} s are left out (5.4)."
    )
    return sheet


def circuits(size: int, down: int, load: float) -> Sheet:
    """Calculate the traffic lost when `down` of `size` circuits fail, at `load` erlangs."""
    lost = erlang.lost_share(size, down, load)
    before, after = erlang.erlang_b(size, load), erlang.erlang_b(size - down, load)
    sheet = Sheet(
        f"E.550 A-6: {down:,} of {size:,} circuits failed, with {load:,.10g} erlangs offered",
        lost_share=lost,
        blocking=before,
        blocking_in_failure=after,
    )
    sheet.figures(
        ("Blocking", chance(before), "of calls, with every circuit in service"),
        ("Blocking in failure", chance(after), "of calls"),
        ("Lost share, b", figure(lost), "of the traffic that the whole group carries"),
    )
    sheet.notes.append(
        "Erlang B assumes that calls arrive at random, and that blocked calls are not retried."
    )
    return sheet


def _mode(
    plan: InaccessibilityFile, index: int, shares: Sequence[float], measured: "Measured"
) -> e550.FaultMode:
    keys: dict[str, Any] = dict(plan.modes[index])
    name = keys.get("name") or keys.get("connection") or f"mode {index + 1}"
    if "circuits_out" in keys:
        if not shares:
            raise UsageError(f"{name} has circuits_out, but the file has no circuit_group; add it")
        check_range(f"circuits_out of {name}", keys["circuits_out"], 1, len(shares) - 1)
        keys["lost"] = Fraction(shares[keys["circuits_out"]])
    if "connection" in keys:
        failures = measured.failures(keys["connection"], plan.min_duration).failures
        keys["duration"] = round(failures.down_hours * HOUR, 6)
        keys["per_year"] = Fraction(failures.per_year).limit_denominator(10**9)
    duration = Fraction(keys["duration"])
    return e550.FaultMode(
        name, keys["lost"], keys["per_year"], duration, keys.get("cause", "other")
    )


def _add_modes(
    sheet: Sheet,
    modes: Sequence[e550.FaultMode],
    min_duration: int,
    independent: e550.Inaccessibility | None,
) -> list[e550.Inaccessibility]:
    terms = [mode.inaccessibility(min_duration) for mode in modes]
    listed, rows = [], []
    for mode, term in zip(modes, terms, strict=True):
        hours, why = term.probability * HOURS_A_YEAR, mode.why_left_out(min_duration)
        listed.append(
            {
                "name": mode.name,
                "lost_share": mode.lost,
                "per_year": mode.per_year,
                "duration_seconds": mode.duration,
                "probability": term.probability,
                "hours": hours,
                "left_out": why,
            }
        )
        cells = map(figure, (mode.per_year, mode.duration / HOUR, hours))
        rows.append([mode.name, chance(mode.lost), *cells, f"left out: {why}" if why else ""])
    sheet.fields |= {"modes": listed, "circuit_group": independent and _fields(independent)}
    if independent:
        terms.append(independent)
        hours = independent.probability * HOURS_A_YEAR
        rows.append(["circuits failing at random (A-4)", "", "", "", figure(hours)])
    sheet.table(("Fault mode", "Lost", "Per year", "Hours each", "Weighted h/year"), rows)
    return terms


def _fields(result: e550.Inaccessibility) -> dict[str, Any]:
    return {
        "inaccessibility": result.probability,
        "hours": result.probability * HOURS_A_YEAR,
        "total_hours": result.total_hours,
        "partial_hours": result.partial_hours,
    }


def _add_verdicts(sheet: Sheet, result: e550.Inaccessibility, limits: e550.Limits) -> None:
    total_is_met, partial_is_met = result.within(limits)
    most_total, most_partial = (seconds / HOUR for seconds in limits)
    sheet.fields |= _fields(result) | {
        "objective": {"total_hours": most_total, "partial_hours": most_partial},
        "meets_total": total_is_met,
        "meets_partial": partial_is_met,
        "meets_objective": total_is_met and partial_is_met,
    }
    sheet.table(
        ("Failures", "Hours a year", "Limit", "Verdict"),
        [
            ("Total", figure(result.total_hours), figure(most_total), verdict(total_is_met)),
            (
                "Partial",
                figure(result.partial_hours),
                figure(most_partial),
                verdict(partial_is_met),
            ),
            ("Both", figure(result.probability * HOURS_A_YEAR), "", ""),
        ],
    )
    sheet.paragraph(
        "The probability that a fault affects a call attempt is P = "
        f"{float(result.probability):.4g}."
    )
