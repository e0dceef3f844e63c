"""The Python API: feed events to a `Monitor`, and read its figures."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

from monitor.config import config_from, load_config
from monitor.core.accounting.figures import Figures
from monitor.core.errors import InvalidEventError, UsageError
from monitor.core.events import AnyEvent
from monitor.core.intervals import Interval
from monitor.core.measures.binner import Binner
from monitor.core.observation import Observation
from monitor.core.state import MonitorState
from monitor.core.times import epoch_seconds, parse_time
from monitor.inputs.payloads.native import Rejection, event_from
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.source import Source

Time: TypeAlias = float | str | datetime


class _Reading(NamedTuple):
    """What is kept until the next event, so that a loop over all names repeats no work."""

    dataset: Dataset
    span: Interval
    counts_from_zero: bool
    # How far back a second can change the state of earlier seconds.
    lookback: int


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
        self._exclusions = self._config.exclusions()
        self._state.binner = Binner(self._exclusions.calendar_for, self._config.zone)
        self._reading: _Reading | None = None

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
            self._reading = None
            for _, reason, message in self._state.apply([event]).rejected:
                rejections.append(Rejection(position, reason, message))
        return rejections

    def names(self) -> list[str]:
        """Return the connections that have events or are configured, and then the services."""
        dataset = self._read().dataset
        return dataset.connection_names() + dataset.service_names()

    def figures(self, name: str, start: Time | None = None, end: Time | None = None) -> Figures:
        """Return the figures of a connection or service.

        The default period is the time that the events cover.
        """
        reading, now = self._read(), int(self._clock())
        dataset = reading.dataset
        if name not in dataset:
            raise UsageError(f"no connection or service is named {name!r}; see names()")
        first, last = reading.span if self._state.engine.connections else (now, now)
        first, last = (
            first if start is None else _second(start, reading, now),
            last if end is None else _second(end, reading, now),
        )
        if first > last:
            raise UsageError("the period ends before it starts")
        # The clock matters only for a period that ends near the present.
        if now != dataset.now and last + reading.lookback > min(now, dataset.now):
            dataset = self._dataset(dataset.sources[0].observation._replace(now=now))
            self._reading = reading._replace(dataset=dataset)
        return dataset.figures(name, first, last)

    def _read(self) -> _Reading:
        if self._reading is None:
            engine = self._state.engine
            dataset = self._dataset()
            histories = {each.rule_history for each in engine.connections.values()}
            lookback = max((max(each.lookback.values()) for each in histories), default=0)
            self._reading = _Reading(dataset, dataset.span(), dataset.counts_from_zero(), lookback)
        return self._reading

    def _dataset(self, observation: Observation | None = None) -> Dataset:
        if observation is None:
            observation = Observation.of_recording(
                self._state.engine.last_event(), int(self._clock())
            )
        source = Source(self._state.engine, observation, calls=self._state.calls)
        dataset = Dataset([source], self._config, observation.now)
        dataset.exclusions = self._exclusions
        return dataset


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


def _second(moment: Time, reading: _Reading, now: int) -> int:
    try:
        if isinstance(moment, str):
            zone, short_epoch = reading.dataset.config.zone, reading.counts_from_zero
            return int(parse_time(moment, zone, now, short_epoch=short_epoch))
        return int(epoch_seconds(moment.isoformat() if isinstance(moment, datetime) else moment))
    except ValueError as error:
        raise UsageError(str(error)) from None
