"""Format figures and times for people. The terminal and the HTML pages share these functions."""

from collections.abc import Collection, Sequence
from datetime import datetime, time, tzinfo
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from monitor.core.accounting.figures import Figures, percent
from monitor.core.accounting.high_loss import HIGH_LOSS_PARTS
from monitor.core.accounting.objectives import Assessment, Check, Progress, Verdict
from monitor.core.accounting.services import Tree
from monitor.core.intervals import Interval
from monitor.core.measures.quality import QUALITY_PARTS
from monitor.core.timeline import Cause
from monitor.core.times import DAY, format_time
from monitor.reports.render import quality_wording

NONE = quality_wording.NONE
DAY_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_UNITS = (("d", DAY), ("h", 3600), ("m", 60), ("s", 1))
_MIN_REPEATS = 3
_MAX_DATES = 31
_OBJECTIVE_NAMES = {
    "availability": "Availability",
    "outages_per_year": "Outages in 365d",
    "mtbso": "MTBSO",
    "mttr": "MTTR",
}

# For times that repeat in every entry of a report, such as the start of each day.
utc_time = lru_cache(maxsize=4096)(format_time)


def duration(seconds: float | None, units: int = 4) -> str:
    """Format seconds like `1d 2h 3m 4s`, dropping the rest after the given number of units."""
    if seconds is None:
        return NONE
    left, words = abs(int(seconds)), []
    for name, size in [unit for unit in _UNITS if unit[1] <= max(1, left)][:units]:
        count, left = divmod(left, size)
        words += [f"{count}{name}"] if count else []
    return "-" * (seconds <= -1) + (" ".join(words) or "0s")


def local_time(second: int, zone: tzinfo) -> str:
    """Format a local time. Add the UTC offset if a clock change makes the time ambiguous."""
    moment = datetime.fromtimestamp(second, zone)
    is_repeated = moment.replace(fold=1 - moment.fold).utcoffset() != moment.utcoffset()
    return moment.isoformat(" ") if is_repeated else moment.strftime("%Y-%m-%d %H:%M:%S")


def availability(figures: Figures, decimals: int = 4) -> str:
    return percent(figures.available_seconds, figures.observed_seconds, decimals)


def coverage(figures: Figures) -> str:
    seconds = figures.observed_seconds
    return percent(seconds, seconds + figures.unknown_seconds, 2)


def number(value: float | None, unit: str = "") -> str:
    """Format four significant digits, or all whole digits if there are more. Use no exponent."""
    if value is None:
        return NONE
    return (f"{value:,.0f}" if value >= 1000 else f"{Decimal(f'{value:.4g}'):f}") + unit


def share(value: Fraction) -> str:
    """Format a threshold as a percentage if that is exact, and otherwise as a fraction."""
    if 10**14 % value.denominator:
        return str(value)
    return f"{(Decimal(value.numerator * 100) / value.denominator).normalize():f}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 5) -> str:
    """List the first names, and say how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def listed(parts: Sequence[str]) -> str:
    """Join the parts like `a, b and c`."""
    return " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))


def causes(found: Sequence[Cause]) -> str:
    return ", ".join(
        detail if kind == "member" else " ".join(filter(None, (kind, detail, direction)))
        for kind, direction, detail in found
    )


def verdict(found: Verdict | None) -> str:
    return found.replace("_", " ") if found else ""


def reason(text: str) -> str:
    return text or "maintenance"


def tree(member: Tree | str) -> str:
    if isinstance(member, str):
        return member
    return f"{member.mode} of ({', '.join(map(tree, member.members))})"


def windows(intervals: Sequence[Interval], zone: tzinfo) -> list[str]:
    """Return a line for each window. Windows that repeat at the same local times share a line."""
    alike: dict[tuple[time, time, int], list[Interval]] = {}
    for interval in intervals:
        start, end = (datetime.fromtimestamp(second, zone) for second in interval)
        key = (start.time(), end.time(), (end.date() - start.date()).days)
        alike.setdefault(key, []).append(interval)
    lines = []
    for (opens, closes, days_later), own in alike.items():
        if len(own) < _MIN_REPEATS:
            lines += [
                (low, f"{local_time(low, zone)} to {local_time(high, zone)}") for low, high in own
            ]
            continue
        dates = [datetime.fromtimestamp(low, zone).date() for low, _ in own]
        later = {0: "", 1: " the next day"}.get(days_later, f" {days_later} days later")
        used, first = {date.weekday() for date in dates}, dates[0].weekday()
        possible = sum((first + n) % 7 in used for n in range((dates[-1] - dates[0]).days + 1))
        # Holidays and monthly windows skip most of their weekdays, so those would mislead.
        if len(own) <= _MAX_DATES and len(own) < 0.7 * possible:
            times = f"{time_of_day(opens)} to {time_of_day(closes)}{later}"
            lines.append((own[0][0], f"{times} on {', '.join(map(str, dates))}"))
            continue
        days = weekdays(used)
        pattern = f"{days} {time_of_day(opens)} to {time_of_day(closes)}{later}"
        lines.append((own[0][0], f"{pattern}, {len(own):,} times from {dates[0]} to {dates[-1]}"))
    return [line for _, line in sorted(lines)]


def weekdays(days: Collection[int]) -> str:
    return "daily" if len(days) == 7 else ", ".join(DAY_NAMES[day] for day in sorted(days))


def time_of_day(clock: time) -> str:
    return clock.isoformat("seconds" if clock.second else "minutes")


def check(found: Check) -> tuple[str, str, str]:
    """Return the name, the target and the measured value of one part of an objective."""
    if found.part in QUALITY_PARTS:
        limit = Fraction(found.target)
        return quality_wording.check(found.part, limit, found.basis.figures.quality)
    if found.part in HIGH_LOSS_PARTS:
        count = NONE if found.measured is None else f"{found.measured:,}"
        return found.part.upper(), f"<= {found.target:,}", count
    name, target = _OBJECTIVE_NAMES[found.part], found.target
    if isinstance(target, Fraction):
        text = share(target)
        # With fewer decimals than the target has, a figure that meets it could appear to miss it.
        decimals = max(4, len(text.partition(".")[2]) - 1)
        return name, f">= {text}", availability(found.basis.figures, decimals)
    if found.part == "outages_per_year":
        return name, f"<= {target:g}", f"{found.measured:,}"
    if found.part == "mtbso":
        return name, f">= {duration(target)}", duration(found.measured)
    # A mean that is just over its limit must not be shown as equal to it.
    mean = found.measured
    if mean is not None and target < mean < target + 1:
        mean = target + 1
    return name, f"<= {duration(target)}", duration(mean)


def remarks(found: Check, assessment: Assessment, confirmed: Assessment | None = None) -> str:
    """Describe the budget, and explain a verdict that the target and the figure do not explain."""
    notes, left = [], assessment.budget_left
    year_end = found.basis.year_end
    if year_end is not None and found.part in assessment.objective.sliding:
        notes.append(f"the worst 365 days end at {format_time(year_end)}")
    if found.part == "outages_per_year" and (shortest := assessment.objective.min_outage):
        notes.append(f"outages under {duration(shortest)} are not counted")
    if found.part == "availability" and left is not None:
        budget = f"the {assessment.budget:,} s budget"
        notes.append(f"{left:,} s left of {budget}" if left >= 0 else f"{-left:,} s over {budget}")
        if found.verdict is Verdict.BREACHED and left >= 0:
            notes.append(
                "the budget counts unknown time as available, but "
                "availability uses observed time only, and is below the target"
            )
    min_coverage = assessment.objective.min_coverage
    if found.part in QUALITY_PARTS:
        limit, quality = Fraction(found.target), found.basis.figures.quality
        notes += filter(
            None, [quality_wording.explanation(found.part, limit, quality, min_coverage)]
        )
    if found.part in HIGH_LOSS_PARTS:
        if (counts := found.basis.figures.high_loss) is None:
            notes.append("this was not measured in the available time")
        elif counts.coverage < min_coverage:
            measured = percent(*counts.coverage.as_integer_ratio(), 0)
            notes.append(f"measured in {measured} of the available time")
    is_short = year_end is not None and not found.basis.is_covered(min_coverage)
    if found.part == "availability" and found.verdict is Verdict.MET and is_short:
        notes.append("met so far, because the downtime is within the budget of 365 days")
    if found.basis.has_deleted_history:
        when = "the period" if year_end is None else "the 365 days"
        notes.append(f"a part of {when} is older than store.retention, and may have had outages")
    if found.verdict is Verdict.UNDETERMINED and not assessment.period.is_covered(min_coverage):
        needed = f", but a verdict needs {share(min_coverage)}" * bool(
            assessment.period.figures.observed_seconds
        )
        notes.append(observed(assessment.period, "the period") + needed)
        if seconds := assessment.period.figures.monitor_downtime_seconds:
            notes.append(f"monitor downtime left {duration(seconds)} unknown")
    elif found.part == "outages_per_year":
        if found.verdict is Verdict.AT_RISK:
            notes.append("one more outage would breach the objective")
        if not found.basis.is_covered(min_coverage):
            notes.append(f"the true count may be higher: {observed(found.basis, 'the 365 days')}")
    elif found.verdict is Verdict.AT_RISK:
        notes.append("the objective will be breached unless the rest of the period is better")
    elif year_end is not None and not found.basis.is_covered(min_coverage):
        notes.append(f"the true downtime may be higher: {observed(found.basis, 'the 365 days')}")
    if seconds := assessment.period.figures.unconfirmed_seconds:
        notes.append(f"{duration(seconds)} of the observed time is unconfirmed")
    for other in confirmed.checks if confirmed else ():
        if other.part == found.part and other.verdict is not found.verdict:
            notes.append(f"without unconfirmed time, the verdict is {verdict(other.verdict)}")
    return "; ".join(notes)


def observed(progress: Progress, when: str) -> str:
    when += " so far" * bool(progress.future_seconds)
    if not (seconds := progress.figures.observed_seconds):
        return f"nothing was observed in {when}"
    return f"{percent(seconds, progress.elapsed_seconds, 2)} of {when} was observed"
