"""Figures and times as people read them, the same in a terminal and on a page."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from decimal import Decimal
from fractions import Fraction

from monitor.core.exclusions import Once, Weekly
from monitor.core.figures import Figures, percent
from monitor.core.objectives import Check, Verdict
from monitor.core.services import Tree
from monitor.core.timeline import Cause
from monitor.core.times import DAY

NONE = "n/a"
DAY_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_UNITS = (("d", DAY), ("h", 3600), ("m", 60), ("s", 1))
_PARTS = {
    "availability": "availability",
    "outages_per_year": "outages in 365 d",
    "mtbso": "MTBSO",
    "mttr": "MTTR",
}


def duration(seconds: float | None, units: int = 4) -> str:
    """Exact to the second, or cut after the given number of units."""
    if seconds is None:
        return NONE
    left, words = abs(int(seconds)), []
    for name, size in [unit for unit in _UNITS if unit[1] <= max(1, left)][:units]:
        count, left = divmod(left, size)
        words += [f"{count}{name}"] if count else []
    return "-" * (seconds <= -1) + (" ".join(words) or "0s")


def local_time(second: int, zone: tzinfo) -> str:
    """In the hour that a clock change repeats, the offset says which of the two is meant."""
    moment = datetime.fromtimestamp(second, zone)
    is_repeated = moment.replace(fold=1 - moment.fold).utcoffset() != moment.utcoffset()
    return moment.isoformat(" ") if is_repeated else moment.strftime("%Y-%m-%d %H:%M:%S")


def availability(figures: Figures, decimals: int = 4) -> str:
    return percent(figures.available_seconds, figures.observed_seconds, decimals)


def coverage(figures: Figures) -> str:
    observed = figures.observed_seconds
    return percent(observed, observed + figures.unknown_seconds, 2)


def number(value: float | None) -> str:
    """To four significant digits, but whole numbers in full."""
    if value is None:
        return NONE
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def share(value: Fraction) -> str:
    """A threshold as a percentage if that is exact, else as a fraction."""
    if 10**14 % value.denominator:
        return str(value)
    return f"{(Decimal(value.numerator * 100) / value.denominator).normalize():f}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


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


def schedule(when: Once | Weekly, zone: tzinfo) -> str:
    if isinstance(when, Once):
        return f"{local_time(when.start, zone)} to {local_time(when.end, zone)} {zone}"
    days = "daily" if len(when.days) == 7 else ", ".join(DAY_NAMES[day] for day in when.days)
    start, end = (
        each.isoformat("auto" if each.second else "minutes") for each in (when.start, when.end)
    )
    return f"{days} {start} to {end} {when.zone}"


def check(found: Check) -> tuple[str, str, str]:
    """What is judged, its target, and what was measured."""
    name, target = _PARTS[found.part], found.target
    if isinstance(target, Fraction):
        text = share(target)
        # With fewer decimals than the target has, a figure that meets it could read as less.
        decimals = max(4, len(text.partition(".")[2]) - 1)
        return name, f">= {text}", availability(found.basis.figures, decimals)
    if found.part == "outages_per_year":
        return name, f"<= {target:g}", f"{found.measured:,}"
    if found.part == "mtbso":
        return name, f">= {duration(target)}", duration(found.measured)
    # Rounded up, so that a mean over its limit never reads as equal to it.
    return name, f"<= {duration(target)}", duration(found.measured and -(-found.measured // 1))


def explanation(found: Check, budget_left: int | None, min_coverage: Fraction) -> str:
    """Why the verdict is what it is, where the target and the figure do not show it."""
    basis, observed = found.basis, found.basis.figures.observed_seconds
    if found.verdict is Verdict.UNDETERMINED:
        when = "the 365 days" if found.part == "outages_per_year" else "the period"
        when += " so far" * bool(basis.future_seconds)
        if not observed:
            return f"nothing was observed in {when}"
        seen = percent(observed, basis.elapsed_seconds, 2)
        return f"{seen} of {when} was observed, and {share(min_coverage)} is needed"
    if found.verdict is Verdict.AT_RISK:
        if found.part == "outages_per_year":
            return "one more outage would breach it"
        return "it will be breached if the rest of the period is like this"
    if (
        found.verdict is Verdict.BREACHED
        and found.part == "availability"
        and (budget_left or 0) >= 0
    ):
        return "the observed time falls short; the budget also counts the unknown time"
    return ""
