"""Finds the sources for an MQTT topic, and converts the message with them."""

import re
from collections.abc import Mapping

from monitor.config.sections.sources import LABEL, Source
from monitor.core.errors import InvalidEventError
from monitor.inputs.mapping.formats import FORMATS
from monitor.inputs.mapping.mapper import Mapped, wants
from monitor.inputs.mapping.records import Record
from monitor.inputs.payloads.native import Rejection


class TopicSources:
    def __init__(self, sources: Mapping[str, Source]) -> None:
        self.sources = sources
        self._patterns = [
            (name, source, _pattern(source.topic), LABEL.findall(source.topic))
            for name, source in sources.items()
            if source.topic
        ]

    def convert(self, topic: str, payload: bytes, retained: bool) -> Mapped | None:
        """Apply every source that matches the topic. Return None if there is none."""
        mapped = None
        # Whether any source has taken the record at each place of a payload in each format.
        taken: dict[tuple[str, int], bool] = {}
        for name, source, pattern, labels in self._patterns:
            if not (match := pattern.fullmatch(topic)):
                continue
            mapped = mapped or Mapped()
            origin = Record(topic, dict(zip(labels, match.groups(), strict=True)), {})
            try:
                records = FORMATS[source.format](payload, origin)
            except ValueError as error:
                mapped.reject(name, source, origin, InvalidEventError("malformed", str(error)))
                continue
            for place, record in enumerate(records):
                key = (source.format, place)
                if isinstance(record, Rejection):
                    if key not in taken:
                        mapped.rejections.append(record)
                    taken[key] = True
                elif wants(source, record):
                    mapped.add(name, source, record, retained)
                    taken[key] = True
                else:
                    taken.setdefault(key, False)
        if mapped:
            mapped.unwanted = len(taken) - sum(taken.values())
        return mapped


def _pattern(topic: str) -> re.Pattern[str]:
    """Match as a broker does (MQTT 5, 4.7.1 and 4.7.2), with a group for each label."""
    levels = [
        "([^/]*)"
        if LABEL.fullmatch(level)
        else {"+": "[^/]*", "#": ".*"}.get(level, re.escape(level))
        for level in topic.split("/")
    ]
    if len(levels) > 1 and topic.endswith("#"):
        levels[-2:] = [f"{levels[-2]}(?:/.*)?"]
    return re.compile(r"(?!\$)" * (topic[0] != "$") + "/".join(levels), re.DOTALL)
