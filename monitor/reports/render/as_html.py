"""A report as one printable HTML page, which needs no script and no other file."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from operator import attrgetter

from monitor.core.accounting.objectives import Verdict
from monitor.reports.content import Table, Template, Text, TopRows, top_rows
from monitor.reports.model import Report
from monitor.reports.periods import Unit, parts
from monitor.reports.render import drawing, wording
from monitor.reports.render.shortening import Shortener
from monitor.reports.sections import all_sections

# A table of this length fits on one or two printed pages.
MAX_ROWS = 50
# The number of names that get a calendar, and so a link from the tables.
MAX_DETAILS = 20


def render(report: Report, *, all_rows: bool = False) -> str:
    details = top_rows(report.entries, attrgetter("badness"))
    details = details.limited(None if all_rows else MAX_DETAILS)
    limit = None if all_rows else MAX_ROWS
    verdicts = Counter(each.verdict for each in report.with_verdicts)
    page = drawing.templates().get_template("report.html")
    return page.render(
        report=report,
        title=period_title(report),
        sections=_templates(report, limit),
        limited=lambda rows: top_rows(rows, lambda row: 0).limited(limit),
        at=partial(wording.local_time, zone=report.zone),
        verdicts=[(each, verdicts[each]) for each in reversed(Verdict) if verdicts[each]],
        details=details,
        anchors={entry.name: f"detail-{number}" for number, entry in enumerate(details.rows, 1)},
    )


def _templates(report: Report, limit: int | None) -> Iterator[Template]:
    """Yield each section's own template, or else the general template for each of its blocks."""
    shortener = Shortener(report, limit)
    for section in all_sections():
        if template := section.template(report):
            values = {
                key: value.limited(limit) if isinstance(value, TopRows) else value
                for key, value in template.values.items()
            }
            yield Template(template.name, values)
            continue
        for block in shortener.blocks(section):
            if isinstance(block, Text) or block.rows:
                yield Template("block.html", {"block": block, "is_table": isinstance(block, Table)})


def period_title(report: Report) -> str:
    months = parts(report.start - 1, report.end + 1, Unit.month, report.zone)
    if len(months) == 3 and months[1][:2] == (report.start, report.end):
        return f"{months[1].first_day:%B %Y}"
    days = parts(report.start, max(report.end, report.start + 1), Unit.day, report.zone)
    ends = (days[0].first_day, days[-1].first_day)
    return " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in ends))
