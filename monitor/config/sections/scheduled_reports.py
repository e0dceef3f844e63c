"""The `reports` section."""

from monitor.config.parsing.values import Section


class ScheduledReport(Section):
    pass
