"""A section."""

from monitor.reports.sections import Section


class RecordEntries(Section):
    pass
