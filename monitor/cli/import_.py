"""`availmon import`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli import decision_options as decision
from monitor.cli import input_options as inputs
from monitor.cli import prometheus_options as prometheus
from monitor.cli import report_options as options
from monitor.core.times import FOREVER, format_time

if TYPE_CHECKING:
    from monitor.core.engine import Engine
    from monitor.core.intervals import Interval
    from monitor.core.measures.binner import Binner
    from monitor.reports.datasets.dataset import Dataset
    from monitor.reports.importing import ImportPlan

_MOST_FILES = 10


def command(
    files: inputs.Files = None,
    store: decision.Store = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", metavar="FILE", help="Sources and rules. Default: the store's."),
    ] = None,
    start: options.From = None,
    end: options.To = None,
    month: options.Month = None,
    last: options.Last = None,
    reason: decision.Reason = "",
    author: decision.Author = None,
    dry_run: decision.DryRun = False,
    url: prometheus.Url = None,
    selector: prometheus.Selector = None,
    username: prometheus.Username = None,
    password_file: prometheus.PasswordFile = None,
    token_file: prometheus.TokenFile = None,
    ca_file: prometheus.CaFile = None,
    cert_file: prometheus.CertFile = None,
    key_file: prometheus.KeyFile = None,
    columns: inputs.Map = None,
    constants: inputs.Set = None,
    statuses: inputs.Status = None,
    input_format: inputs.InputFormat = None,
    timezone: inputs.Timezone = None,
    day_first: inputs.DayFirst = None,
    encoding: inputs.Encoding = None,
    first_ping: inputs.Start = None,
    interval: inputs.Interval = None,
    pings_as: inputs.As = None,
    strict: inputs.Strict = False,
) -> None:
    """Add history from files or from Prometheus to a store.

    The store is created if necessary. Its daemon may be running. Importing twice changes nothing.
    """
    from monitor.config import load_config
    from monitor.core.accounting.effects import Effect
    from monitor.reports.datasets.binning import ImportEdges, binner_for
    from monitor.reports.maintenance import checked_text, stored_config
    from monitor.reports.query import Query
    from monitor.reports.render.wording import counted, some
    from monitor.store.database import DATABASE_NAME
    from monitor.store.edges import StoreEdges
    from monitor.store.imports import ImportRecord, add_import, create_store
    from monitor.store.reader import StoredConfig

    now = int(time.time())
    query = Query(start, end, month, last).as_of(now)
    author, reason = decision.author_name(author), checked_text(reason, "--reason")
    loaded = load_config(config)
    directory = store or loaded.store.path
    exists = (directory / DATABASE_NAME).exists()
    of_store = stored_config(directory) if exists else loaded
    loaded = loaded if config else of_store
    reading = inputs.read_options(
        loaded,
        columns=columns,
        constants=constants,
        statuses=statuses,
        input_format=input_format,
        timezone=timezone,
        day_first=day_first,
        encoding=encoding,
        start=first_ping,
        interval=interval,
        pings_as=pings_as,
        strict=strict,
    )
    server = prometheus.Server(
        url, selector, username, password_file, token_file, ca_file, cert_file, key_file
    )
    with StoreEdges(directory, now) as stored:
        in_store = stored.within if exists else lambda name, start, end: ()
        edges = ImportEdges(query.ends(loaded.zone, now), of_store.zone, in_store)
        if server.is_chosen(files, reading):
            dataset = server.read_dataset(query, loaded, edges)
            origin, period = f"{url} {selector or ''}".strip(), dataset.evidence_span()
        else:
            dataset = inputs.read_dataset(files or [], loaded, reading, edges)
            origin, period = some(files or [], _MOST_FILES), query.period(dataset)
            dataset.set_period_start(period[0])
        for note in dataset.notes:
            inputs.tell(note)
        period = period[0], min(period[1], dataset.now)
        binner = binner_for(loaded, now, edges)
        plan = _plan(dataset, period, directory if exists else None, binner)
    if not plan.parts:
        print("Nothing was imported, because there is no history that the store lacks.")
        return
    since, until = plan.period
    consequences = (
        _consequences(plan, directory, dataset.now, is_complete=dry_run) if exists else []
    )
    if not dry_run:
        if not exists:
            create_store(directory, StoredConfig(loaded.to_stored()))
        origin = origin.encode(errors="replace").decode()
        record = ImportRecord(since, until, origin, plan.effects, dataset.now, author, reason)
        add_import(directory, record, plan.parts)
    total = Effect.total(plan.effects.values())
    print(
        f"{'Would import' if dry_run else 'Imported'} {counted(len(plan.effects), 'connection')} "
        f"from {format_time(since)} to {format_time(until)}. "
        f"Before exclusions, this {'would change' if dry_run else 'changed'} the {total}."
    )
    for line in consequences:
        inputs.tell(line)


def _consequences(plan: "ImportPlan", directory: Path, now: int, *, is_complete: bool) -> list[str]:
    """Describe the changes after exclusions, also for services and dependent connections."""
    from msgspec.structs import replace

    from monitor.reports.previews import preview_evidence
    from monitor.store.imports import add_part

    def change(engine: "Engine") -> None:
        for part in plan.parts:
            add_part(engine, replace(part, name=plan.owners[part.name]))

    names, period = plan.effects.keys(), plan.period
    return preview_evidence(
        directory, now, names, period, change, is_complete=is_complete, has_other_changes=True
    ).lines()


def _plan(
    dataset: "Dataset", period: "Interval", directory: Path | None, binner: "Binner"
) -> "ImportPlan":
    from monitor.core.observation import Observation
    from monitor.core.state import MonitorState
    from monitor.reports.importing import ImportPlan, plan_import
    from monitor.store.reader import snapshot

    now = dataset.now
    if period[0] >= period[1]:
        return ImportPlan()
    if directory is None:
        state = MonitorState(dataset.config.policy)
        _warn_of_retention(period, now - dataset.config.store.retention)
        return plan_import(dataset, period, state, Observation(now, FOREVER), binner)
    with snapshot(directory, now) as reader:
        reader.read()
        _warn_of_retention(period, max(reader.kept_from, now - reader.config.store.retention))
        return plan_import(dataset, period, reader.state, reader.observation, binner)


def _warn_of_retention(period: "Interval", cutoff: int) -> None:
    if period[0] < cutoff:
        inputs.tell(
            f"the history before {format_time(cutoff)} is older than store.retention, so the "
            "daemon will not keep it; raise store.retention, or use a store without a daemon"
        )
