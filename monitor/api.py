"""The Python API: feed events to a `Monitor`, and read its figures."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from monitor.config import config_from, load_config
from monitor.core.accounting.figures import Figures
from monitor.core.errors import InvalidEventError, UsageError
from monitor.core.events import AnyEvent
from monitor.core.observation import Observation
from monitor.core.state import MonitorState
from monitor.core.times import epoch_seconds, parse_time
from monitor.inputs.payloads.native import Rejection, event_from
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source

Time: TypeAlias = float | str | datetime


class Monitor:
    """Applies events in memory, with the same rules as the daemon and `availmon analyze`.

    `config` is the path of a configuration file, or a mapping with the same keys.
    """

    def __init__(
        self,
        config: Mapping[str, object] | str | PathLike[str] | None = None,
        *,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if isinstance(config, Mapping):
            self._config = config_from(config)
        else:
            self._config = load_config(None if config is None else Path(config))
        self._state = MonitorState(self._config.policy)
        self._clock = clock

    def feed(
        self, events: Iterable[Mapping[str, object]] | Mapping[str, object]
    ) -> list[Rejection]:
        """Apply one event or many. Return a `Rejection` for each event that was not accepted.

        `frames` and `calls` events must come in time order. Other events may come in any order, and
        may be repeated.
        """
        if isinstance(events, str | bytes):
            raise UsageError("feed takes mappings, not JSON text; parse it with json.loads first")
        rejections = []
        for position, fields in enumerate([events] if isinstance(events, Mapping) else events, 1):
            try:
                event = _event(fields)
            except InvalidEventError as error:
                rejections.append(Rejection(position, error.reason, str(error)))
                continue
            for _, reason, message in self._state.apply([event]).rejected:
                rejections.append(Rejection(position, reason, message))
        return rejections

    def names(self) -> list[str]:
        """Return the connections that have events or are configured, and then the services."""
        dataset = self._dataset()
        return dataset.connection_names() + dataset.service_names()

    def figures(self, name: str, start: Time | None = None, end: Time | None = None) -> Figures:
        """Return the figures of a connection or service.

        The default period is the time that the events cover.
        """
        dataset = self._dataset()
        if name not in dataset:
            raise UsageError(f"no connection or service is named {name!r}; see names()")
        first, last = dataset.span() if start is None or end is None else (0, 0)
        first, last = (
            first if start is None else _second(start, dataset),
            last if end is None else _second(end, dataset),
        )
        if first > last:
            raise UsageError("the period ends before it starts")
        return dataset.figures(name, first, last)

    def _dataset(self) -> Dataset:
        now = int(self._clock())
        observation = Observation.of_recording(self._state.engine.last_event(), now)
        return Dataset(
            [Source(self._state.engine, observation, calls=self._state.calls)], self._config, now
        )


def _event(fields: object) -> AnyEvent:
    if not isinstance(fields, Mapping):
        raise InvalidEventError("invalid", "an event must be a mapping of field names to values")
    # In a DataFrame row, a missing value is NaN.
    given = {
        key: value
        for key, value in fields.items()
        if not (isinstance(value, float) and math.isnan(value))
    }
    if isinstance(moment := given.get("time"), datetime):
        given["time"] = moment.isoformat()
    return event_from(given)


def _second(moment: Time, dataset: Dataset) -> int:
    try:
        if isinstance(moment, str):
            zone, short_epoch = dataset.config.zone, dataset.counts_from_zero()
            return int(parse_time(moment, zone, dataset.now, short_epoch=short_epoch))
        return int(epoch_seconds(moment.isoformat() if isinstance(moment, datetime) else moment))
    except ValueError as error:
        raise UsageError(str(error)) from None
