"""The outages that count, and the outages that exclusions removed or shortened."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from monitor.core.accounting.annotations import Annotation, Party, exclusions_of, ticket_opened_at
from monitor.core.accounting.figures import Outage, measure
from monitor.core.events import UAS, StreamKey
from monitor.core.timeline import Cause, State
from monitor.core.times import format_time
from monitor.reports.content import (
    NAME_AND_KIND,
    START_AND_END,
    TEXT,
    TIME,
    DataTable,
    Table,
    Template,
    top_rows,
)
from monitor.reports.datasets.annotations import annotations_by_name
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, Report
from monitor.reports.render import wording
from monitor.reports.render.annotations import annotation_fields, annotation_text
from monitor.reports.render.wording import duration, local_time
from monitor.reports.runs import seconds_in
from monitor.reports.sections import Section, pricing
from monitor.reports.sections.failure_reasons import causes_with_reasons, reasons_for

_COLUMNS = NAME_AND_KIND | START_AND_END | {"unavailable_seconds": "int64"}
_ANNOTATION_COLUMNS = {"ticket": TEXT, "opened_at": TIME}
_ANNOTATION_COLUMNS |= {"cause": TEXT, "responsible": TEXT, "note": TEXT}
_MOST_NOTES = 5
# The shortest outage of each class, in seconds.
_LENGTHS = {0: "under 1m", 60: "from 1m to 10m", 600: "from 10m to 1h", 3600: "of 1h or more"}


class Outages(Section):
    def collect(self, report: Report, dataset: Dataset) -> dict[str, list[Annotation]]:
        known = annotations_by_name(dataset)
        return {
            entry.name: [
                each
                for each in known[entry.name]
                if each.overlaps(report.start - 1, report.end + 1)
            ]
            for entry in report.entries
            if entry.name in known
        }

    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, Any]:
        return {
            "outages": [
                _outage_fields(outage)
                | {
                    "began_earlier": entry.began_earlier(outage),
                    "ongoing": entry.is_ongoing(outage),
                }
                | ({"cost": pricing.as_float(entry.price(outage))} if entry.tariff else {})
                | ({"failure_reasons": own} if (own := reasons_for(report, entry, outage)) else {})
                | _annotation_fields(report, entry, outage)
                for outage in entry.figures.outages
            ],
            "excluded_outages": [
                _outage_fields(outage)
                | {"excluded_seconds": seconds, "reasons": list(reasons)}
                | _annotation_fields(report, entry, outage)
                for outage, seconds, reasons in entry.excluded_outages
            ],
        }

    def blocks(self, report: Report) -> Iterator[Table]:
        rows = [
            (
                entry.name,
                local_time(outage.start, report.zone),
                "ongoing" if entry.is_ongoing(outage) else local_time(outage.end, report.zone),
                duration(outage.unavailable_seconds),
                causes_with_reasons(report, entry, outage)
                + "; began earlier" * entry.began_earlier(outage)
                + (f"; {pricing.price(entry, outage)}" if entry.tariff else "")
                + "".join(f"; {text}" for text in _annotation_texts(report, entry, outage)),
            )
            for entry in report.entries
            for outage in entry.figures.outages
        ]
        yield Table(
            "Outages",
            ("Start", "End", "Downtime"),
            "<<>",
            rows,
            ranks=[each.unavailable_seconds for e in report.entries for each in e.figures.outages],
            which="outages: the longest ones",
            summary=_lengths(report),
        )
        rows = [
            (
                entry.name,
                local_time(outage.start, report.zone),
                duration(outage.unavailable_seconds),
                duration(seconds),
                "; ".join(
                    [wording.causes(outage.causes), *_why_excluded(report, entry, outage, reasons)]
                ),
            )
            for entry in report.entries
            for outage, seconds, reasons in entry.excluded_outages
        ]
        yield Table(
            "Excluded outages",
            ("Start", "Measured", "Excluded"),
            "<>>",
            rows,
            ranks=[each.excluded_seconds for e in report.entries for each in e.excluded_outages],
            which="outages: those with the most excluded time",
        )

    def template(self, report: Report) -> Template:
        entries = report.entries
        outages = [(entry, outage) for entry in entries for outage in entry.figures.outages]
        outages.sort(key=lambda row: row[1].start)
        excluded = [(entry, each) for entry in entries for each in entry.excluded_outages]
        excluded.sort(key=lambda row: row[1].outage.start)
        values = {
            "outages": top_rows(outages, lambda row: row[1].unavailable_seconds),
            "excluded": top_rows(excluded, lambda row: row[1].excluded_seconds),
            "lengths": _lengths(report),
            "has_costs": any(entry.tariff for entry in entries),
            "price": pricing.price,
            "causes": partial(causes_with_reasons, report),
            "has_annotations": any(report.collected[Outages].values()),
            "annotations": partial(_annotation_texts, report),
            "why_excluded": partial(_why_excluded, report),
        }
        return Template("outages.html", values)

    def data_table(self, report: Report, name: str) -> DataTable:
        return _outage_data(report) if name == "outages" else _excluded_outage_data(report)


def _lengths(report: Report) -> str:
    """Summarise all the outages, for a list that shows only some of them."""
    classes: dict[int, list[int]] = {shortest: [] for shortest in _LENGTHS}
    for entry in report.entries:
        for outage in entry.figures.outages:
            seconds = outage.unavailable_seconds
            classes[max(each for each in _LENGTHS if each <= seconds)].append(seconds)
    parts = [
        f"{len(own):,} {_LENGTHS[shortest]} (together {duration(sum(own))})"
        for shortest, own in reversed(classes.items())
        if own
    ]
    both = ", for connections and services together" * bool(report.connections and report.services)
    return f"By length{both}: {wording.listed(parts)}."


def position_notes(report: Report, dataset: Dataset) -> Iterator[str]:
    """Yield notes on the times of outages: where they are estimates, or differ from annotations."""
    yield from _counted_outage_notes(report, dataset)
    notes = list(_moved_outage_notes(report, dataset))
    yield from notes[:_MOST_NOTES]
    if more := len(notes[_MOST_NOTES:]):
        yield f"Other annotations that do not fit their outages: {more:,}."


def _moved_outage_notes(report: Report, dataset: Dataset) -> Iterator[str]:
    known = annotations_by_name(dataset)
    for entry in report.entries:
        for each in known.get(entry.name, ()):
            if not each.exclusion or not each.overlaps(report.start, report.end):
                continue
            since, until = max(0, each.start - entry.forget - 1), each.end + entry.forget + 1
            runs = dataset.raw_timeline(entry.name, since, until)
            outages = [
                o for o in measure(runs, entry.forget).outages if each.overlaps(o.start, o.end)
            ]
            fix = f"`availmon annotate --change {each.number}`"
            subject = f"Annotation {each.number} of {entry.name}"
            if seconds := seconds_in(State.AVAILABLE, runs, each.start, each.end):
                fix = f"{fix} fits it to the outage" if outages else "you can withdraw it"
                yield f"{subject} excludes {duration(seconds)} of available time; {fix}."
            elif outages and each.is_ongoing and outages[-1].end > each.end:
                yield (
                    f"{subject} excludes an outage only up to {local_time(each.end, report.zone)}. "
                    f"The rest counts until the daemon has seen its end, or until you run {fix}."
                )
            elif (
                outages
                and not each.is_part
                and (outages[0].start < each.start or outages[-1].end > each.end)
            ):
                yield (
                    f"{subject} excludes only a part of its outage, because later events have "
                    f"made the outage longer. The rest counts; {fix} excludes it too."
                )


def _counted_outage_notes(report: Report, dataset: Dataset) -> Iterator[str]:
    """Yield a note if the times of some outages were chosen to fit a device's counts."""

    def is_counted(cause: Cause) -> bool:
        keys: Iterable[StreamKey] = [cause]
        if cause.type == "member":
            keys = (key for _, member in dataset.measured(cause.detail) for key in member.streams)
        return any(key[::2] == ("ses", UAS) for key in keys)

    def causes_of(entry: Entry) -> set[Cause]:
        outages = (*entry.figures.outages, *(each.outage for each in entry.excluded_outages))
        return {cause for outage in outages for cause in outage.causes}

    if names := [each.name for each in report.entries if any(map(is_counted, causes_of(each)))]:
        yield (
            f"Outages of {wording.some(names)} come from a device's counts of unavailable seconds "
            "(UAS). The counted time is exact, but its position between two polls, or within a "
            "15-minute interval, is not. The number of outages, and their overlap with "
            "maintenance or with other outages, are therefore estimates."
        )


def _annotations(report: Report, entry: Entry, outage: Outage) -> list[Annotation]:
    """Include those that exclude the seconds just before or after the part that counts."""
    own: Sequence[Annotation] = report.collected[Outages].get(entry.name, ())
    return [each for each in own if each.overlaps(outage.start - 1, outage.end + 1)]


def _annotation_fields(report: Report, entry: Entry, outage: Outage) -> dict[str, Any]:
    return {"annotations": [*map(annotation_fields, _annotations(report, entry, outage))]}


def _annotation_texts(report: Report, entry: Entry, outage: Outage) -> list[str]:
    def text(each: Annotation) -> str:
        start, end = (local_time(second, report.zone) for second in (each.start, each.end))
        is_whole = not each.is_part and not (each.exclusion and outage in entry.figures.outages)
        return f"from {start} to {end}: " * (not is_whole) + annotation_text(each, report.zone)

    return [*map(text, _annotations(report, entry, outage))]


def _why_excluded(
    report: Report, entry: Entry, outage: Outage, reasons: Sequence[str]
) -> list[str]:
    """Return the reasons and the annotations. A reason that an annotation gives is said once."""
    given = {each.reason for each in exclusions_of(_annotations(report, entry, outage))}
    others = ", ".join(wording.reason(each) for each in reasons if each not in given)
    return [*filter(None, [others]), *_annotation_texts(report, entry, outage)]


def _annotation_cells(
    report: Report, entry: Entry, outage: Outage, *, is_excluded: bool
) -> tuple[object, ...]:
    """Return the values of `_ANNOTATION_COLUMNS`. Those of several annotations are joined."""
    if not (own := _annotations(report, entry, outage)):
        return (None,) * len(_ANNOTATION_COLUMNS)

    def joined(texts: Iterable[str]) -> str | None:
        return " | ".join(dict.fromkeys(filter(None, texts))) or None

    # The time that counts is the provider's, whoever caused the other parts of the outage.
    parties = [each.party for each in own if each.exclusion and is_excluded] or [Party.PROVIDER]
    return (
        joined(each.ticket for each in own),
        ticket_opened_at(own, outage.start - 1, outage.end + 1),
        joined(each.cause for each in own),
        joined(parties),
        joined(each.note for each in own),
    )


def _outage_fields(outage: Outage) -> dict[str, Any]:
    return {
        "start": format_time(outage.start),
        "end": format_time(outage.end),
        "unavailable_seconds": outage.unavailable_seconds,
        "causes": [
            {"type": kind, "direction": direction, "detail": detail or None}
            for kind, direction, detail in outage.causes
        ],
    }


def _outage_data(report: Report) -> DataTable:
    return DataTable(
        _COLUMNS
        | {"causes": TEXT, "began_earlier": "bool", "ongoing": "bool"}
        | pricing.COLUMNS
        | _ANNOTATION_COLUMNS,
        (
            (
                *(entry.name, entry.kind, each.start, each.end, each.unavailable_seconds),
                wording.causes(each.causes),
                entry.began_earlier(each),
                entry.is_ongoing(each),
                *(pricing.as_float(entry.price(each)), pricing.currency(entry)),
                *_annotation_cells(report, entry, each, is_excluded=False),
            )
            for entry in report.entries
            for each in entry.figures.outages
        ),
    )


def _excluded_outage_data(report: Report) -> DataTable:
    return DataTable(
        _COLUMNS
        | {"excluded_seconds": "int64", "causes": TEXT, "reasons": TEXT}
        | _ANNOTATION_COLUMNS,
        (
            (
                *(entry.name, entry.kind, each.start, each.end, each.unavailable_seconds),
                excluded,
                wording.causes(each.causes),
                ", ".join(map(wording.reason, reasons)),
                *_annotation_cells(report, entry, each, is_excluded=True),
            )
            for entry in report.entries
            for each, excluded, reasons in entry.excluded_outages
        ),
    )
