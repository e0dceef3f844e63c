"""How precisely the times of each connection's outages are known."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import cast

from monitor.core.streams.sample_stream import SampleStream
from monitor.core.streams.stream import Stream
from monitor.reports.content import Paragraph, Text
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.model import Entry, Report
from monitor.reports.render.wording import duration, some
from monitor.reports.sections import Section


class Resolution(Section):
    def collect(self, report: Report, dataset: Dataset) -> dict[str, int]:
        """Any stream can start an outage, so the coarsest one gives the resolution."""
        found: dict[str, int] = defaultdict(int)
        for entry in report.connections:
            for _, connection in dataset.measured(entry.name):
                for stream in connection.streams.values():
                    seconds = _resolution(stream, report.start, report.end)
                    found[entry.name] = max(found[entry.name], seconds)
        return found

    def entry_fields(self, report: Report, entry: Entry) -> Mapping[str, int | None]:
        return {} if entry.tree else {"resolution_seconds": _found(report).get(entry.name) or None}

    def blocks(self, report: Report) -> Iterator[Text]:
        names: dict[int, list[str]] = defaultdict(list)
        for name, seconds in _found(report).items():
            if seconds > 1:
                names[seconds].append(name)
        if names:
            lines = (
                f"{duration(seconds)} for {some(own, 10)}. A shorter outage can go unnoticed."
                for seconds, own in sorted(names.items())
            )
            yield Text("Resolution", [Paragraph(line, "  ", "    ") for line in lines])


def _found(report: Report) -> dict[str, int]:
    return cast(dict[str, int], report.collected[Resolution])


def _resolution(stream: Stream, start: int, end: int) -> int:
    """Return the seconds that one result stands for, or 0 if there is none in the period."""
    if isinstance(stream, SampleStream):
        intervals = stream.intervals(start, end)
        # Jitter can move the median for a few samples. That is no change of the interval.
        usual = (each for each, seconds in intervals.items() if 100 * seconds >= intervals.total())
        interval = max(usual, default=0)
        return interval and max(interval, _deciding_window(stream, start, end))
    if stream.covered() <= start and not stream.reads_silence():
        return 0
    versions = [rules for _, rules in stream.rule_history.within(start, end)]
    if stream.has_windows:
        return max(rules.frames.window for rules in versions)
    if stream.type in ("loopback", "reply"):
        interval = max(rules.loopback.interval for rules in versions)
        return max(interval, _deciding_window(stream, start, end))
    return 1


def _deciding_window(stream: Stream, start: int, end: int) -> int:
    """The loss rule hides a short outage only if its windows replace the single results."""
    rules = stream.rule_history.loss_rules if stream.type == "loopback" else []
    within = (each for each in rules if each.start < end and start < each.end)
    return max((each.window for each in within if each.decides_alone), default=0)
