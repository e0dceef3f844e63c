"""A section."""

from monitor.reports.sections import Section


class HighLoss(Section):
    pass
