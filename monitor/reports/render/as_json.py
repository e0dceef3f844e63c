"""A report as JSON. It names no store and no time of writing, so equal data gives equal text."""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import msgspec

from monitor.core.accounting.figures import Figures, Outage, ratio
from monitor.core.accounting.objectives import Assessment, Check
from monitor.core.accounting.services import Tree
from monitor.core.timeline import Cause
from monitor.core.times import format_time
from monitor.reports.model import Entry, Report
from monitor.reports.periods import Part
from monitor.reports.sections import method, pricing

_HOUR = 3600
_time = lru_cache(maxsize=4096)(format_time)


def render(report: Report) -> str:
    # json escapes whatever could drive a terminal; msgspec indents many times faster.
    return msgspec.json.format(json.dumps(document(report)), indent=2) + "\n"


def document(report: Report) -> dict[str, Any]:
    network = figure_fields(report.network)
    network["costs"] = [
        {"amount": float(amount), "currency": currency or None}
        for currency, amount in pricing.totals(report.connections).items()
    ]
    if report.by:
        network["periods"] = [
            _part(part) | figure_fields(figures) for part, figures in report.network_by_part()
        ]
    return {
        "from": _time(report.start),
        "to": _time(report.end),
        "timezone": report.zone.key,
        "connections": [_entry(entry) for entry in report.connections],
        "services": [_entry(entry) for entry in report.services],
        "groups": [group.document() for group in report.groups],
        "network": network,
        "exclusions": [
            {"start": _time(start), "end": _time(end), "reason": reason, "names": list(names)}
            for start, end, reason, names in report.exclusions
        ],
        "method": {
            "standards": list(method.STANDARDS),
            "summary": method.SUMMARY,
            "rule_sets": [
                {
                    "id": each.id,
                    "event_types": sorted(each.event_types),
                    "thresholds": method.thresholds(each.rules),
                }
                for each in report.rule_sets
            ],
        },
        "skipped_rows": report.skipped_rows,
        "notes": list(report.notes),
    }


def figure_fields(figures: Figures, *, is_service: bool = False) -> dict[str, Any]:
    """The names that JSON, CSV and DataFrames share."""
    outages = figures.outage_count
    fields = {
        "available_seconds": figures.available_seconds,
        "unavailable_seconds": figures.unavailable_seconds,
        "unknown_seconds": figures.unknown_seconds,
        "excluded_seconds": figures.excluded_seconds,
        "degraded_seconds": figures.degraded_seconds,
        "outage_count": outages,
        "availability_ratio": figures.availability_ratio,
        "unavailability_ratio": ratio(figures.unavailable_seconds, figures.observed_seconds),
        "coverage_ratio": figures.coverage_ratio,
        "mtbso_seconds": figures.mtbso_seconds,
        "mttr_seconds": figures.mttr_seconds,
        "outage_intensity": figures.outage_intensity,
        "failure_rate_per_hour": ratio(outages * _HOUR, figures.available_seconds),
        "restoration_rate_per_hour": ratio(outages * _HOUR, figures.unavailable_seconds),
    }
    if is_service:
        del fields["degraded_seconds"]
    return fields


def _entry(entry: Entry) -> dict[str, Any]:
    is_service = entry.tree is not None
    fields = {
        "name": entry.name,
        "labels": dict(sorted(entry.labels.items())),
        **figure_fields(entry.figures, is_service=is_service),
        "objective": _objective(entry.assessment),
        "cost": pricing.cost_fields(entry),
        "outages": [
            _outage(outage)
            | {"began_earlier": entry.began_earlier(outage), "ongoing": entry.is_ongoing(outage)}
            | ({"cost": pricing.plain(entry.price(outage))} if entry.tariff else {})
            for outage in entry.figures.outages
        ],
        "excluded_outages": [
            _outage(outage) | {"excluded_seconds": seconds, "reasons": list(reasons)}
            for outage, seconds, reasons in entry.excused
        ],
    }
    if entry.tree:
        fields["members"] = _members(entry.tree)
    else:
        fields["event_types"] = list(entry.event_types)
        fields["rule_sets"] = [
            {"from": _time(since), "id": each.id} for since, each in entry.rule_sets
        ]
    if entry.slices:
        fields["periods"] = [
            _part(part)
            | figure_fields(figures, is_service=is_service)
            | {"verdict": assessment and assessment.verdict.value}
            for part, figures, assessment in entry.slices
        ]
    return fields


def _part(part: Part) -> dict[str, Any]:
    return {"period": part.label, "from": _time(part.start), "to": _time(part.end)}


def _outage(outage: Outage) -> dict[str, Any]:
    return {
        "start": format_time(outage.start),
        "end": format_time(outage.end),
        "unavailable_seconds": outage.unavailable_seconds,
        "causes": _causes(outage.causes),
    }


def _causes(causes: Sequence[Cause]) -> list[dict[str, str | None]]:
    return [
        {"type": kind, "direction": direction, "detail": detail or None}
        for kind, direction, detail in causes
    ]


def _objective(assessment: Assessment | None) -> dict[str, Any] | None:
    if assessment is None:
        return None
    return {
        "verdict": assessment.verdict.value,
        "budget_seconds": assessment.budget,
        "budget_left_seconds": assessment.budget_left,
        "min_coverage": float(assessment.objective.min_coverage),
        **{check.part: _check(check) for check in assessment.checks},
    }


def _check(check: Check) -> dict[str, Any]:
    fields = {
        "target": float(check.target),
        "measured": check.measured,
        "verdict": check.verdict.value,
    }
    if check.part == "outages_per_year":
        year = check.basis
        fields["coverage_ratio"] = ratio(year.figures.observed_seconds, year.elapsed_seconds)
    return fields


def _members(member: Tree | str) -> object:
    return member if isinstance(member, str) else {member.mode: list(map(_members, member.members))}
