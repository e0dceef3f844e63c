"""A section."""

from monitor.reports.sections import Section


class Causes(Section):
    pass
