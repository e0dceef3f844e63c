"""A timeline, all figures and a daily calendar for each name. Only the HTML page has them."""

from monitor.core.accounting.figures import measure
from monitor.reports.content import Template
from monitor.reports.model import Entry, Report
from monitor.reports.periods import Part, Unit, parts
from monitor.reports.runs import cut
from monitor.reports.sections import Section
from monitor.reports.sections.figures import figure_fields

MAX_MONTHS = 13


class Calendars(Section):
    def template(self, report: Report) -> Template:
        # Imported here because it loads Jinja, which the other formats do not need.
        from monitor.reports.render import drawing

        all_days = parts(report.start, report.end, Unit.day, report.zone)
        days = _latest_months(all_days)

        def calendar(entry: Entry) -> list[drawing.Month]:
            daily = [(d, measure(cut(entry.runs, d.start, d.end), entry.forget)) for d in days]
            return drawing.calendar(daily, report.now)

        values = {
            "calendar": calendar,
            "omits_months": len(days) < len(all_days),
            "ticks": drawing.ticks(report.start, report.end, report.zone),
            "figure_fields": figure_fields,
        }
        return Template("calendars.html", values)


def _latest_months(days: list[Part]) -> list[Part]:
    months = sorted({day.first_day.replace(day=1) for day in days})[-MAX_MONTHS:]
    return [day for day in days if day.first_day >= months[0]]
