"""Reports for Python programs."""

import logging
import time
from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike, fspath
from pathlib import Path
from typing import Literal, Protocol, TypeAlias, TypedDict, Unpack

from monitor.config import Config, config_from, load_config, parse_zone
from monitor.core.errors import UsageError
from monitor.inputs.files.layout import field_named
from monitor.inputs.files.options import ReadOptions
from monitor.inputs.files.rows import check_constant
from monitor.inputs.files.verdicts import parse_statuses
from monitor.reports.datasets.dataset import Dataset
from monitor.reports.datasets.from_files import dataset_from_files
from monitor.reports.datasets.from_stores import open_stores
from monitor.reports.periods import Unit, parse_moment
from monitor.reports.query import Query
from monitor.reports.render.dataframes import Tables
from monitor.reports.sections.building import build_report
from monitor.reports.statements import reading
from monitor.reports.statements.api import Statements

log = logging.getLogger(__name__)

PathName: TypeAlias = str | PathLike[str]
Time: TypeAlias = float | str | date


class Selection(TypedDict, total=False):
    """The options of `availmon report`; `start` and `end` are --from and --to."""

    start: Time | None
    end: Time | None
    month: str | None
    quarter: str | None
    year: str | int | None
    last: str | int | None
    by: Literal["day", "week", "month"] | None
    names: str | Sequence[str]
    labels: Mapping[str, str | Sequence[str]]


class DatasetProvider(Protocol):
    """A `monitor.Monitor`. That class imports this package, so it cannot be imported here."""

    def _dataset(self) -> Dataset: ...


def report_from_stores(
    *stores: PathName,
    config: PathName | Mapping[str, object] | None = None,
    **selection: Unpack[Selection],
) -> Tables:
    """Report on stores, like `availmon report`. The default is the configuration's store."""
    query, loaded = _query(selection), _config(config)
    directories = [Path(store) for store in stores] or [loaded.store.path]
    accounting = None if config is None else loaded
    with open_stores(directories, accounting, int(time.time()), query.needed) as dataset:
        return Tables(build_report(dataset, query))


def report_from_files(
    *files: PathName,
    config: PathName | Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, str] | None = None,
    statuses: Mapping[str, str] | None = None,
    input_format: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    log_start: Time | None = None,
    interval: float | None = None,
    pings_as: Literal["loopback", "frames"] | None = None,
    strict: bool = False,
    **selection: Unpack[Selection],
) -> Tables:
    """Report on files, like `availmon analyze`.

    `columns`, `constants`, `statuses` and `log_start` are the options --map, --set, --status and
    --start. The messages that the command prints to standard error are logged as warnings.
    """
    query, loaded, now = _query(selection), _config(config), int(time.time())
    if not files:
        raise UsageError("give at least one file to read")
    if pings_as not in (None, "loopback", "frames"):
        raise UsageError("pings_as: write 'loopback' or 'frames'")
    if interval is not None and not interval > 0:
        raise UsageError("interval: give the seconds between probes, as a number above 0")
    fixed = {field_named(key, "constants"): str(text) for key, text in (constants or {}).items()}
    try:
        zone = loaded.zone if timezone is None else parse_zone(timezone)
        if config is None:
            loaded = config_from({"timezone": zone.key})
        start_text = _as_text(log_start)
        start = None if start_text is None else parse_moment(start_text, zone, now)
        for field, value in fixed.items():
            check_constant(field, value)
        meanings = parse_statuses((statuses or {}).items())
    except ValueError as error:
        raise UsageError(str(error)) from None
    options = ReadOptions(
        columns={field_named(key, "columns"): name for key, name in (columns or {}).items()},
        constants=fixed,
        statuses=meanings,
        input_format=input_format,
        zone=zone,
        day_first=day_first,
        encoding=encoding,
        start=start,
        interval=interval,
        pings_as=pings_as,
        strict=strict,
    )
    paths, edges = [fspath(file) for file in files], query.ends(loaded.zone, now)
    dataset = dataset_from_files(paths, loaded, options, now, log.warning, edges=edges)
    return Tables(build_report(dataset, query))


def report_from_monitor(monitor: DatasetProvider, **selection: Unpack[Selection]) -> Tables:
    """Report on the events that a `monitor.Monitor` has received so far."""
    return Tables(build_report(monitor._dataset(), _query(selection)))


def statements_from_store(
    store: PathName | None = None,
    *,
    config: PathName | Mapping[str, object] | None = None,
    month: str | None = None,
    quarter: str | None = None,
    year: str | int | None = None,
    contract: str | None = None,
) -> Statements:
    """Return statements, like `availmon statement`. The default is the configuration's store."""
    query, loaded = reading.statement_query(month, quarter, _as_text(year)), _config(config)
    directory = loaded.store.path if store is None else Path(store)
    selection = reading.Selection(directory, query, contract, None if config is None else loaded)
    return Statements(reading.read_statements(selection, int(time.time())))


def _config(config: PathName | Mapping[str, object] | None) -> Config:
    if isinstance(config, Mapping):
        return config_from(config)
    return load_config(None if config is None else Path(config))


def _query(selection: Selection) -> Query:
    if unknown := set(selection).difference(Selection.__annotations__):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    by = selection.get("by")
    if by is not None and by not in list(Unit):
        raise UsageError(f"by: write one of {', '.join(Unit)}")
    return Query(
        _as_text(selection.get("start")),
        _as_text(selection.get("end")),
        selection.get("month"),
        _as_text(selection.get("last")),
        None if by is None else Unit(by),
        _as_list(selection.get("names", ())),
        {key: _as_list(values) for key, values in selection.get("labels", {}).items()},
        selection.get("quarter"),
        _as_text(selection.get("year")),
    )


def _as_text(value: Time | None) -> str | None:
    if isinstance(value, date):
        return value.isoformat()
    return None if value is None else str(value)


def _as_list(values: str | Sequence[str]) -> list[str]:
    return [values] if isinstance(values, str) else list(values)
