"""How the figures were measured. X.147 7.4 requires a report to state this."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from fractions import Fraction
from typing import Any

from monitor.core.accounting.services import Tree
from monitor.core.rule_changes import differences
from monitor.core.rules import MIN_ENTER, FramesRules, Rules
from monitor.core.standards import X147, following, window_decides_alone
from monitor.reports.content import Paragraph, Template, Text
from monitor.reports.model import Entry, Report, RuleSet
from monitor.reports.render import wording
from monitor.reports.render.wording import duration, share, utc_time
from monitor.reports.sections import Section, groups, pricing

STANDARDS = ("ITU-T G.827", "ITU-T X.147")
SUMMARY = (
    "Every second is available, unavailable, unknown (no evidence) or excluded (maintenance, or "
    "outside service hours). Observed time is available plus unavailable time. Availability (AR) "
    "is available time divided by observed time, so unknown and excluded time do not affect it. "
    "Coverage is observed time divided by all time that is not excluded. A connection is "
    "unavailable while either direction is unavailable. A change of state starts at the first of "
    "the consecutive seconds that confirm it. Only the part of an outage inside the period counts. "
    "Excluded time does not split an outage into two. MTBSO is the available time per outage, and "
    "MTTR is the unavailable time per outage. Percentages are rounded down."
)


class Method(Section):
    def report_fields(self, report: Report) -> Mapping[str, Any]:
        rule_sets = [
            {
                "id": each.id,
                "standard": each.rules.standard,
                "event_types": sorted(each.event_types),
                "thresholds": _thresholds(each.rules),
            }
            for each in report.rule_sets
        ]
        return {
            "method": {"standards": list(STANDARDS), "summary": SUMMARY, "rule_sets": rule_sets}
        }

    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        if entry.tree:
            return {"members": _members(entry.tree)}
        return {
            "event_types": list(entry.event_types),
            "rule_sets": [
                {"from": utc_time(since), "id": each.id} for since, each in entry.rule_sets
            ],
        }

    def blocks(self, report: Report) -> Iterator[Text]:
        yield Text(f"Method ({' and '.join(STANDARDS)})", list(_paragraphs(report)))

    def template(self, report: Report) -> Template:
        values = {
            "standards": STANDARDS,
            "summary": SUMMARY,
            "scope": _scope,
            "sentences": _sentences,
            "changes": _changes(report),
        }
        return Template("method.html", values)


def _paragraphs(report: Report) -> Iterator[Paragraph]:
    yield Paragraph(SUMMARY, "  ")
    if report.groups:
        yield Paragraph(groups.METHOD, "  ")
    if any(entry.tariff for entry in report.entries):
        yield Paragraph(pricing.METHOD, "  ")
    for rule_set in report.rule_sets:
        yield Paragraph(f"Rule set {rule_set.number}: {_scope(report, rule_set)}", "  ")
        for heading, text in _sentences(rule_set):
            yield Paragraph(f"{heading}: {text}", "    ", "      ")
    for change in _changes(report):
        yield Paragraph(change, "  ")
    for entry in report.services:
        yield Paragraph(
            f"Service {entry.name} needs {wording.tree(entry.tree or '')}.", "  ", "    "
        )


def _members(member: Tree | str) -> object:
    return member if isinstance(member, str) else {member.mode: list(map(_members, member.members))}


def _thresholds(rules: Rules) -> dict[str, object]:
    """Return the thresholds that were in effect, under the keys of the configuration."""
    found: dict[str, Any] = asdict(
        rules,
        dict_factory=lambda pairs: {
            key: float(value) if isinstance(value, Fraction) else value for key, value in pairs
        },
    )
    found["loopback"]["enter"] = rules.loopback.effective_enter
    found["frames"]["min_frames"] = rules.frames.effective_min_frames
    return found


def _scope(report: Report, rule_set: RuleSet) -> str:
    """Return the connections that a rule set applied to, as text."""
    if len(report.rule_sets) == 1:
        return "all connections"
    return wording.some(rule_set.names, 10)


def _changes(report: Report) -> list[str]:
    """Return a sentence for each change of rules in the period."""
    changed: dict[tuple[int, int], list[str]] = {}
    for entry in report.connections:
        for since, rule_set in entry.rule_sets[1:]:
            changed.setdefault((since, rule_set.number), []).append(entry.name)
    return [
        f"From {wording.local_time(since, report.zone)}, rule set {number} applied to "
        f"{wording.some(names, 10)}."
        for (since, number), names in sorted(changed.items())
    ]


def _sentences(rule_set: RuleSet) -> Iterator[tuple[str, str]]:
    """Yield a heading and a description for each event type in use, and then for gaps."""
    rules = rule_set.rules
    if rules.standard:
        yield "standard", _standard(rules.standard, rule_set)
    for kind in sorted(rule_set.criteria):
        source, bad, enter, leave = _criterion(kind, rules)
        if rules.standard not in (None, X147) and kind in ("frames", "loopback", "samples"):
            source = str(rules.standard)
        window = rules.frames.window if kind in ("frames", "calls") else 0
        change = (
            f"The state becomes unavailable {_after(enter, 'bad', window)}, "
            f"and available {_after(leave, 'good', window)}."
        )
        yield f"{kind} ({source})", f"{bad} {change}"
    both = " Both directions need evidence." if rules.bidirectional else ""
    yield (
        "gaps",
        f"A gap of up to {duration(rules.bridge)} between two equal results gets the same result. "
        f"Up to {duration(rules.forget)} without evidence does not split an outage.{both}",
    )


def _standard(name: str, rule_set: RuleSet) -> str:
    """Name the standard, and the keys with which the configuration departs from it."""
    rules, kinds = rule_set.rules, frozenset(rule_set.event_types)
    changed = ", ".join(map(str, differences(following(rules, name), rules, kinds)))
    return f"The rule set for {name}{f', but with {changed}' if changed else ''}."


def _limits_of_attempts(rules: Rules) -> str:
    loopback, text = rules.loopback, ""
    if loopback.max_delay is not None:
        text += (
            f" A reply that takes over {loopback.max_delay:.12g} ms is bad, but is not counted as "
            "lost. For a result of several packets, their mean time decides."
        )
    if loopback.max_loss is not None:
        text += (
            f" Attempts are counted in fixed windows of {duration(loopback.window)}. All of a "
            f"window is bad if over {share(loopback.max_loss)} of its attempts, and at least two, "
            "are lost."
        )
        if window_decides_alone(rules):
            text += " In a window within that limit, lost attempts are not bad."
    return text


def _limits_of_frames(frames: FramesRules) -> str:
    lost = f"over {share(frames.flr)} of frames are lost"
    if frames.flr_eir != frames.flr:
        lost += f" ({share(frames.flr_eir)} for excess traffic)"
    limits = [lost]
    if frames.rfer is not None:
        limits.append(f"over {share(frames.rfer)} are errored")
    if frames.efr is not None:
        limits.append(
            f"it has at least two extra frames and their rate is over {_rate(frames.efr)}"
        )
    return ", or ".join(filter(None, (", ".join(limits[:-1]), limits[-1])))


def _rate(per_second: Fraction) -> str:
    if per_second.numerator == 1 and per_second.denominator > 1:
        return f"one in {duration(per_second.denominator)}"
    return f"{float(per_second):g} per second"


def _after(seconds: int, verdict: str, window: int) -> str:
    if seconds > 1:
        return f"after {duration(seconds)} of {verdict} results"
    return f"with the first {verdict} {'window' if window else 'result'}"


def _criterion(kind: str, rules: Rules) -> tuple[str, str, int, int]:
    """Return the clause, what counts as bad, and the seconds to enter and exit an outage."""
    ses, loopback, frames, calls = rules.ses, rules.loopback, rules.frames, rules.calls
    if kind == "ses":
        bad = (
            "A second is bad if it is severely errored, has a defect, or has at least "
            f"{share(ses.threshold)} errored blocks."
        )
        if ses.silence == "good":
            bad += (
                f" Seconds without an event count as good, for up to {duration(rules.forget)} "
                "after the last event."
            )
        return "G.827 4.1.1", bad, ses.enter, ses.exit
    if kind == "samples":
        bad = (
            "A sample is valid until the next one of its series. A gap of over 2.5 intervals is "
            "unknown after its first interval. An outage needs at least two failed samples."
        ) + _limits_of_attempts(rules)
        return "X.147 Annex C", bad, loopback.enter or MIN_ENTER, loopback.exit
    if kind in ("loopback", "reply"):
        missing = "An unanswered probe is" if kind == "loopback" else "Missing replies are"
        bad = f"A probe is sent every {duration(loopback.interval)}. {missing} bad."
        if loopback.interval > rules.bridge:
            bad += " If two probes in a row have the same result, so does the time between them."
        if kind == "loopback":
            bad += _limits_of_attempts(rules)
        return "X.147 Annex C", bad, loopback.effective_enter, loopback.exit
    if kind == "frames":
        bad = (
            f"A window of {duration(frames.window)} is bad if {_limits_of_frames(frames)}. "
            "Loss is evaluated only with at least "
            f"{wording.counted(frames.effective_min_frames, 'frame')}. "
            f"A window without traffic is {frames.idle}."
        )
        for kind, rate in (("committed", frames.cir), ("excess", frames.eir)):
            if rate:
                bad += f" Loss of {kind} traffic above {rate:,} frames a second gives no verdict."
        return "X.147 Annexes A and D", bad, frames.enter, frames.exit
    if kind == "calls":
        bad = (
            f"A window of {duration(frames.window)} is bad if it has at least {calls.min_attempts} "
            f"call attempts and over {share(calls.setup)} of them fail. It is also bad if it has "
            "more than one premature disconnection, and their number per call second is over "
            f"{float(calls.disconnect):g}."
        )
        return "X.147 Table A.1", bad, frames.enter, frames.exit
    bad = "A status or alarm stays in force until the source sends the next one."
    return "X.147 Annex B", bad, rules.status.enter, rules.status.exit
