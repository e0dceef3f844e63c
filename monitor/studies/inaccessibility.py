"""`plan inaccessibility` and `plan circuits` (E.550 Annex A)."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from fractions import Fraction
from pathlib import Path
from typing import Any

from monitor.config.parsing.quantities import profile_of
from monitor.config.plans import CircuitGroupKeys, InaccessibilityFile, ModeKeys
from monitor.config.sections.cost import daily_service_hours
from monitor.core.errors import UsageError
from monitor.core.timeline import State, overlay
from monitor.core.times import DAY, YEAR
from monitor.planning import erlang
from monitor.planning import inaccessibility as e550
from monitor.planning.inaccessibility import CircuitGroup, Inaccessibility, Loss
from monitor.planning.profiles import by_clock
from monitor.planning.ranges import HOUR, HOURS_A_YEAR, check_range
from monitor.reports.model import Entry
from monitor.reports.runs import cut, in_state
from monitor.studies.measured import Measured
from monitor.studies.pictures import inaccessibility_by_hour
from monitor.studies.sheet import Sheet, chance, figure, verdict


@dataclass(eq=False)
class _Mode:
    """A fault mode, and what it adds in each hour of the day. `entries` are its connections."""

    name: str
    loss: Loss
    per_year: Fraction
    duration: Fraction
    left_out: str | None
    entries: Sequence[Entry] = ()
    hours: list[Inaccessibility] = field(default_factory=lambda: [Inaccessibility()] * 24)

    @property
    def lost_share(self) -> Fraction:
        """The mean share lost, b."""
        if self.per_year * self.duration and not self.left_out:
            return e550.summed(self.hours).probability * YEAR / (self.per_year * self.duration)
        return self.lost_alone

    @property
    def lost_alone(self) -> Fraction:
        parts = e550.day_parts([self.loss.profile])
        return sum((self.loss.at(clock) * seconds for clock, seconds in parts), Fraction()) / DAY


def inaccessibility(plan: InaccessibilityFile, file: Path, measured: Measured) -> Sheet:
    """Calculate the hours a year of total and partial failure, and compare them with the limits."""
    group, at_random = _circuit_group(plan.circuit_group) if plan.circuit_group else (None, None)
    if not plan.modes and at_random is None:
        raise UsageError(
            f"{file}: the file describes no failures; add modes, or circuit_group.unavailability"
        )
    sheet = Sheet(f"E.550 Annex A: {file.name}")
    modes = [
        _mode(keys, f"mode {number}", group, plan.min_duration, measured)
        for number, keys in enumerate(plan.modes, 1)
    ]
    counted = [mode for mode in modes if not mode.left_out]
    if timed := [mode for mode in counted if mode.entries]:
        _measure(sheet, timed, plan.min_duration, measured)
    year = Fraction(YEAR)
    if timed and timed == counted and at_random is None:
        year = measured.service_seconds(*(entry for mode in timed for entry in mode.entries))
    sheet.add_measurement_details(measured)
    _add_modes(sheet, modes, e550.summed(at_random) if at_random else None, year)
    terms = [mode.hours for mode in modes] + ([at_random] if at_random else [])
    hours = [e550.summed(each) for each in zip(*terms, strict=True)]
    _add_verdicts(sheet, e550.summed(hours), e550.Limits(**plan.objective), year)
    profiles = [mode.loss.profile for mode in counted] + ([group.profile] if group else [])
    _add_hours(sheet, hours, is_timed=all(p.is_timed or len(p.edges) == 1 for p in profiles))
    sheet.notes.append(
        "Partial failures are weighted by the share of traffic lost. Planned work, maintenance "
        "accidents, external causes, failures just after cutover or at the end of life, and faults "
        f"under {plan.min_duration} s are left out (5.4)."
    )
    return sheet


def circuits(size: int, down: int, load: float, retries: float = 0) -> Sheet:
    """Calculate the traffic lost when `down` of `size` circuits fail, at `load` erlangs."""
    lost = erlang.lost_share(size, down, load, retries)
    loads = [erlang.load_with_retries(left, load, retries) for left in (size, size - down)]
    before, after = map(erlang.blocking_at, (size, size - down), loads)
    sheet = Sheet(
        f"E.550 A-6: {down:,} of {size:,} circuits failed, with {load:,.10g} erlangs offered",
        lost_share=lost,
        blocking=before,
        blocking_in_failure=after,
        erlangs_in_failure=loads[1],
    )
    sheet.figures(
        ("Blocking", chance(before), "of calls, with every circuit in service"),
        ("Blocking in failure", chance(after), "of calls"),
        *[("Load in failure", figure(loads[1]), "erlangs, with repeated attempts")] * bool(retries),
        ("Lost share, b", figure(lost), "of the calls that the whole group accepts"),
    )
    repeated = f"{chance(retries)} of the blocked calls are" if retries else "blocked calls are not"
    sheet.notes.append(
        f"Erlang B assumes that calls arrive at random, and that {repeated} retried."
    )
    return sheet


def _circuit_group(keys: CircuitGroupKeys) -> tuple[CircuitGroup, list[Inaccessibility] | None]:
    """Return the group, and what its random failures add in each hour of the day."""
    profile = profile_of(keys.get("profile"))
    poisson, retries = keys.get("poisson", False), float(keys.get("retries", 0))
    group = CircuitGroup(keys["circuits"], float(keys["erlangs"]), profile, poisson, retries)
    if "unavailability" not in keys:
        return group, None
    down = profile_of(keys["unavailability"])
    if len(down.edges) > 1 and len(profile.edges) > 1 and not (down.is_timed and profile.is_timed):
        raise UsageError(
            "circuit_group has a profile of traffic and one of unavailability, so both need times "
            "of day; add a start to each entry"
        )
    return group, group.failing_at_random(down, keys.get("unit", 1))


def _mode(
    keys: ModeKeys, default_name: str, group: CircuitGroup | None, shortest: int, measured: Measured
) -> _Mode:
    name = keys.get("name") or keys.get("connection") or default_name
    if "circuits_out" not in keys:
        loss = Loss(profile_of(keys["lost"]))
    elif group is None:
        raise UsageError(f"{name} has circuits_out, but the file has no circuit_group; add it")
    else:
        check_range(f"circuits_out of {name}", keys["circuits_out"], 1, group.circuits)
        loss = Loss(None, keys["circuits_out"], group)
    cause = keys.get("cause", "other")
    left_out = None if cause in e550.COUNTED_CAUSES else cause
    if "connection" in keys:
        entries = measured.with_outage_count(keys["connection"], shortest)
        per_year = seconds = Fraction()
        for entry in entries:
            lengths = [each.unavailable_seconds for each in entry.figures.outages]
            lengths, factor = (
                [each for each in lengths if each >= shortest],
                measured.to_year(entry),
            )
            per_year, seconds = per_year + len(lengths) * factor, seconds + sum(lengths) * factor
        return _Mode(name, loss, per_year, seconds / (per_year or 1), left_out, entries)
    per_year, duration = keys["per_year"], Fraction(keys["duration"])
    stated = e550.FaultMode(name, loss, per_year, duration, profile_of(keys.get("likelihood")))
    if per_year and duration < shortest:
        left_out = left_out or f"under {shortest} s"
    mode = _Mode(name, loss, per_year, duration, left_out)
    if not left_out:
        mode.hours = stated.by_hour()
    return mode


def _measure(sheet: Sheet, modes: Sequence[_Mode], shortest: int, measured: Measured) -> None:
    """Fill in the hours of measured modes, from the connections that were down in each second."""
    units = [(mode, entry) for mode in modes for entry in mode.entries]
    tracks = [
        [
            (*interval, 1)
            for outage in entry.figures.outages
            if outage.unavailable_seconds >= shortest
            for interval in in_state(State.UNAVAILABLE, cut(entry.runs, outage.start, outage.end))
        ]
        for _, entry in units
    ]
    factors = [measured.to_year(entry) for _, entry in units]
    days = [
        int(HOUR * daily_service_hours(measured.config_for(name).service_hours_for(name)))
        for name in (entry.name for _, entry in units)
    ]
    # A combined loss is divided in proportion to what each fault loses alone, in thousandths.
    weights = {mode: max(1, round(1000 * mode.lost_alone)) for mode in modes}
    overlap = 0
    for low, high, states in overlay(tracks, *measured.period):
        if down := [index for index, state in enumerate(states) if state]:
            counts = Counter(units[index][0] for index in down)
            whole = sum(weights[mode] * count for mode, count in counts.items())
            overlap += (high - low) * (len(down) > 1)
            factor, day = min(factors[each] for each in down), max(days[each] for each in down)
            for hour, term in _losses(counts, low, high, day, measured.dataset.config.zone):
                for mode, count in counts.items():
                    share = factor * weights[mode] * count / whole
                    mode.hours[hour] = mode.hours[hour].plus(term, share)
    if overlap:
        sheet.notes.append(
            f"Several connections were down at once for {figure(overlap / HOUR)} hours. Their "
            "shares or circuits are then added, and the loss is divided among their modes."
        )


def _losses(
    counts: Mapping[_Mode, int], start: int, end: int, day: int, zone: tzinfo
) -> Iterator[tuple[int, Inaccessibility]]:
    """Yield hours of the day, each with what these faults lost in it, as a share of a year.

    A profile without times of day is averaged over its busiest `day` seconds.
    """
    losses: Counter[Loss] = Counter()
    for mode, count in counts.items():
        losses[mode.loss] += count
    profiles = [loss.profile for loss in losses]
    untimed = [each for each in profiles if not each.is_timed and len(each.edges) > 1]
    positions = list(e550.day_parts(untimed, day)) if untimed else [(0, day)]
    edges = sorted({edge for each in profiles if each.is_timed for edge in each.edges})
    seconds: Counter[int] = Counter()
    for low, high, clock in by_clock(start, end, zone, edges):
        seconds[clock] += high - low
    for clock, total in seconds.items():
        found = Inaccessibility()
        for position, part in positions:
            lost = e550.lost_together(losses, clock, position)
            found = found.plus(Inaccessibility.of(Fraction(total, YEAR), lost), Fraction(part, day))
        yield clock // HOUR, found


def _add_modes(
    sheet: Sheet, modes: Sequence[_Mode], at_random: Inaccessibility | None, year: Fraction
) -> None:
    listed, rows = [], []
    for mode in modes:
        probability, why = e550.summed(mode.hours).probability, mode.left_out
        hours, lost = probability * HOURS_A_YEAR, mode.lost_share
        listed.append(
            {
                "name": mode.name,
                "lost_share": lost,
                "per_year": mode.per_year,
                "duration_seconds": mode.duration,
                "probability": probability * YEAR / year,
                "hours": hours,
                "left_out": why,
            }
        )
        cells = map(figure, (mode.per_year, mode.duration / HOUR, hours))
        rows.append([mode.name, chance(lost), *cells, f"left out: {why}" if why else ""])
    sheet.fields |= {"modes": listed, "circuit_group": at_random and _fields(at_random)}
    if at_random:
        hours = at_random.probability * HOURS_A_YEAR
        rows.append(["circuits failing at random (A-4)", "", "", "", figure(hours)])
    sheet.table(("Fault mode", "Lost", "Per year", "Hours each", "Weighted h/year"), rows)


def _add_hours(sheet: Sheet, hours: Sequence[Inaccessibility], *, is_timed: bool) -> None:
    """Without times of day in a profile, the hours are in order of its shares."""
    sheet.draw = lambda: inaccessibility_by_hour(hours, is_timed=is_timed)
    sheet.fields["by_hour"] = {
        "is_time_of_day": is_timed,
        "total_hours": [each.total_hours for each in hours],
        "partial_hours": [each.partial_hours for each in hours],
    }


def _fields(result: Inaccessibility, year: Fraction = Fraction(YEAR)) -> dict[str, Any]:
    return {
        "inaccessibility": result.probability * YEAR / year,
        "hours": result.probability * HOURS_A_YEAR,
        "total_hours": result.total_hours,
        "partial_hours": result.partial_hours,
    }


def _add_verdicts(
    sheet: Sheet, result: Inaccessibility, limits: e550.Limits, year: Fraction
) -> None:
    """`year` is the seconds of service in a year."""
    total_is_met, partial_is_met = result.within(limits)
    most_total, most_partial = (seconds / HOUR for seconds in limits)
    sheet.fields |= _fields(result, year) | {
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
        f"{float(sheet.fields['inaccessibility']):.4g}."
    )
