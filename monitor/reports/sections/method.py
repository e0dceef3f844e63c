"""How the figures were obtained, which X.147 7.4 requires a report to say."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from fractions import Fraction
from typing import Any

from monitor.core.accounting.services import Tree
from monitor.core.rules import Rules
from monitor.reports.content import Paragraph, Template, Text
from monitor.reports.model import Entry, Report, RuleSet
from monitor.reports.render import wording
from monitor.reports.render.wording import duration, share, utc_time
from monitor.reports.sections import Section, groups, pricing

STANDARDS = ("ITU-T G.827", "ITU-T X.147")
SUMMARY = (
    "Every second is available, unavailable, unknown (no evidence) or excluded (maintenance, or "
    "outside service hours). Availability is available time over available plus unavailable time, "
    "so unknown and excluded time count neither for nor against it; coverage is the share of the "
    "time not excluded that was observed. A connection is unavailable while either direction is. "
    "A change of state is dated from the first second of the run that confirms it. Outages are "
    "cut at the period's edges, and excluded time does not split one. MTBSO and MTTR are available "
    "and unavailable time per outage. Percentages are rounded down."
)


class Method(Section):
    def report_fields(self, report: Report) -> Mapping[str, Any]:
        rule_sets = [
            {
                "id": each.id,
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
        yield Paragraph(f"{entry.name} needs {wording.tree(entry.tree or '')}.", "  ", "    ")


def _members(member: Tree | str) -> object:
    return member if isinstance(member, str) else {member.mode: list(map(_members, member.members))}


def _thresholds(rules: Rules) -> dict[str, object]:
    """In the configuration's keys, with the values that were in effect."""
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
    """Whom a rule set judged."""
    if len(report.rule_sets) == 1:
        return "all connections"
    return wording.some(rule_set.names, 10)


def _changes(report: Report) -> list[str]:
    """The changes of rules within the period."""
    changed: dict[tuple[int, int], list[str]] = {}
    for entry in report.connections:
        for since, rule_set in entry.rule_sets[1:]:
            changed.setdefault((since, rule_set.number), []).append(entry.name)
    return [
        f"From {wording.local_time(since, report.zone)}, rule set {number} judged "
        f"{wording.some(names, 10)}."
        for (since, number), names in sorted(changed.items())
    ]


def _sentences(rule_set: RuleSet) -> Iterator[tuple[str, str]]:
    """A heading and a description for each type of event in use, and for what they share."""
    rules = rule_set.rules
    for kind in sorted(rule_set.event_types):
        source, bad, enter, leave = _criterion(kind, rules)
        change = f"Unavailable after {duration(enter)} bad, available after {duration(leave)} good."
        yield f"{kind} ({source})", f"{bad} {change}"
    both = " Both directions need evidence." if rules.bidirectional else ""
    yield (
        "gaps",
        f"A gap of up to {duration(rules.bridge)} between equal results takes that result. Up to "
        f"{duration(rules.forget)} without evidence does not split an outage.{both}",
    )


def _criterion(kind: str, rules: Rules) -> tuple[str, str, int, int]:
    ses, loopback, frames, calls = rules.ses, rules.loopback, rules.frames, rules.calls
    if kind == "ses":
        bad = (
            "A second is bad if it is severely errored, has a defect, or has at least "
            f"{share(ses.threshold)} errored blocks."
        )
        if ses.silence == "good":
            bad += f" The first {duration(rules.forget)} of silence is good."
        return "G.827 4.1.1", bad, ses.enter, ses.exit
    if kind in ("loopback", "reply"):
        missing = "An unanswered one is" if kind == "loopback" else "Missing replies are"
        gap = duration(max(rules.bridge, loopback.interval))
        bad = (
            f"A probe every {duration(loopback.interval)}. {missing} bad, "
            f"and a gap of up to {gap} between equal results is bridged."
        )
        return "X.147 Annex C", bad, loopback.effective_enter, loopback.exit
    if kind == "frames":
        bad = (
            f"A window of {duration(frames.window)} is bad with over {share(frames.flr)} of frames "
            f"lost ({share(frames.flr_eir)} of excess traffic), over {share(frames.rfer)} errored, "
            f"or over {frames.efr} extra frames a second. Loss is judged from "
            f"{frames.effective_min_frames} frames up; an idle window is {frames.idle}."
        )
        return "X.147 Annexes A and D", bad, frames.enter, frames.exit
    if kind == "calls":
        bad = (
            f"A window of {duration(frames.window)} is bad if over {share(calls.setup)} of at "
            f"least {calls.min_attempts} set-ups go wrong, or with over {float(calls.disconnect):g}"
            " premature disconnections per call second."
        )
        return "X.147 Table A.1", bad, frames.enter, frames.exit
    bad = "A reported status or alarm holds until the next report."
    return "X.147 Annex B", bad, rules.status.enter, rules.status.exit
