"""The status pages. Links are relative, so they also work under a proxy's path prefix."""

import asyncio
import base64
import hashlib
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from importlib.resources import files
from urllib.parse import urlencode

from aiohttp import web
from jinja2 import ChoiceLoader, Environment, PackageLoader
from markupsafe import Markup

from monitor.core.accounting.annotations import Annotation
from monitor.core.errors import AvailmonError
from monitor.core.intervals import clip, length
from monitor.core.times import format_time, parse_time
from monitor.daemon.snapshot import window_start, windows_of
from monitor.reports.render import drawing
from monitor.reports.render.annotations import annotation_text
from monitor.store.current_annotations import read_annotations
from monitor.version import VERSION
from monitor.web.context import DAEMON, caller_of
from monitor.web.pages.budgets import needs_annotations
from monitor.web.pages.detail import Detail
from monitor.web.pages.fleet import CONDITIONS, UNCONFIRMED, Selection
from monitor.web.pages.fleet import Rankings as Rankings
from monitor.web.pages.overview import Overview, Query
from monitor.web.pages.time_range import TimeRange, presets

_REJECTIONS_SHOWN = 5
_EXCLUSIONS_SHOWN = 20

routes = web.RouteTableDef()
RANKINGS = web.AppKey("rankings", Rankings)


@routes.get("/")
async def overview(request: web.Request) -> web.Response:
    daemon, query, caller = request.app[DAEMON], request.query, caller_of(request)
    daemon.tick()
    windows, label = windows_of(daemon.config), query.get("window", "")
    label = label if label in windows else next(iter(windows))
    annotations = await _annotations(request) if needs_annotations(daemon.config) else []
    fleet = await request.app[RANKINGS].latest(daemon, label)
    live, config = daemon.durable_state.live, daemon.config
    state, page = query.get("state", ""), query.get("page", "")
    asked = Query(
        Selection.of(caller, query.get("q", ""), list(filter(None, query.getall("label", [])))),
        state if state in (*CONDITIONS, UNCONFIRMED) else "",
        query.get("group", ""),
        query.get("behind", ""),
        int(page) if page.isdecimal() and len(page) < 10 else 1,
    )
    quality = daemon.window_quality.refresh([label]).get(label)
    start = window_start(windows[label], live.observation.now, config)
    found = Overview(
        live, config, fleet, asked, start, quality.rows if quality else {}, annotations
    )
    await daemon.writer.run(found.read())
    # These messages can name any connection.
    series = [] if caller.labels else list(daemon.ingest.separate_series)
    rejections = [] if caller.labels else list(reversed(daemon.ingest.rejections.recent))
    response = _page(
        request,
        "overview.html",
        overview=found,
        conditions=CONDITIONS,
        view={
            "q": query.get("q", ""),
            "label": asked.selection.labels,
            "group": asked.group,
            "behind": asked.behind,
            "state": asked.state,
            "window": label,
        },
        origin=f"{request.scheme}://{request.host}",
        separate_series=series,
        rejections=rejections[:_REJECTIONS_SHOWN],
    )
    request.app[RANKINGS].renew(daemon, label)
    return response


@routes.get("/rejected")
async def rejected(request: web.Request) -> web.Response:
    rejections = request.app[DAEMON].ingest.rejections
    recent = [] if caller_of(request).labels else list(reversed(rejections.recent))
    return _page(request, "rejected.html", rejections=recent, counts=rejections.counts)


@routes.get("/connection")
async def connection(request: web.Request) -> web.Response:
    daemon, query, caller = request.app[DAEMON], request.query, caller_of(request)
    daemon.tick()
    live, config, name = daemon.durable_state.live, daemon.config, query.get("name", "")
    known = (live.engine.connections, config.configured_connections, config.service_trees)
    if not (any(name in each for each in known) and caller.may_see(name, config)):
        return _page(request, "missing.html", status=404, name=name)
    annotations = await _annotations(request, name)
    now, problem, outage_at = live.observation.now, "", None
    try:
        shown = TimeRange.requested(query, now, config)
        if query.get("outage"):
            outage_at = int(parse_time(query["outage"], config.zone, now))
    except ValueError as error:
        shown, problem = TimeRange.last("", now, config), str(error)
    detail = Detail(name, shown, live, config, caller, annotations)
    await detail.read(daemon.writer.run, outage_at)
    # The range is extended into the future, to find the next exclusion.
    horizon = shown.end + shown.seconds * bool(shown.window)
    exclusions = live.exclusions.calendar_for(name).with_reasons(shown.start, horizon)
    past = [each for each in exclusions if each[0] <= now]
    # The page of a large service takes long to render.
    return await asyncio.to_thread(
        _page,
        request,
        "connection.html",
        400 if problem else 200,
        detail=detail,
        shown=shown,
        problem=problem,
        outage_at=outage_at,
        presets=presets(config),
        ticks=drawing.ticks(shown.start, shown.end, config.zone),
        labels=config.labels_for(name),
        tree=None if detail.has_hidden_members else config.service_trees.get(name),
        objective=config.objective_for(name),
        monitor_downtime=length(clip(live.observation.monitor_downtime, shown.start, shown.end)),
        horizon=horizon,
        exclusions=exclusions[: len(past) + 1][: -_EXCLUSIONS_SHOWN - 1 : -1],
    )


async def _annotations(request: web.Request, name: str | None = None) -> list[Annotation] | None:
    """Return None if the store cannot be read. The pages are needed most when there is trouble."""
    directory = request.app[DAEMON].durable_state.directory
    try:
        return await asyncio.to_thread(read_annotations, directory, name)
    except AvailmonError:
        return None


def _link(path: str, view: Mapping[str, object] | None = None, **changes: object) -> str:
    values = {key: value for key, value in {**(view or {}), **changes}.items() if value}
    return f"{path}?{urlencode(values, doseq=True, safe=':')}" if values else path


@cache
def _script() -> str:
    return files("monitor.web.pages").joinpath("templates/pages.js").read_text(encoding="utf-8")


@cache
def _templates() -> Environment:
    shared = drawing.templates()
    assert shared.loader
    return shared.overlay(loader=ChoiceLoader([PackageLoader("monitor.web.pages"), shared.loader]))


def _page(request: web.Request, template: str, status: int = 200, **values: object) -> web.Response:
    daemon, caller = request.app[DAEMON], caller_of(request)
    observation, zone = daemon.durable_state.live.observation, daemon.config.zone
    errors = [daemon.ingest_error(), daemon.broker and daemon.broker.error_message]
    common = {
        "now": observation.now,
        "zone": zone,
        "windows": windows_of(daemon.config),
        "version": VERSION,
        # A customer's view has no text about the monitor itself, which may name other customers.
        "is_limited": bool(caller.labels),
        "who": caller,
        "errors": [] if caller.labels else list(filter(None, errors)),
        "not_listening_since": None
        if observation.is_listening
        else observation.missed_changes[-1][0],
        "trouble": "" if caller.labels else daemon.watermark_clock.trouble,
        "deletion_cause": "" if caller.labels else daemon.housekeeping.deletion_cause(),
        "link": _link,
        "utc": format_time,
        "clock": lambda second, form: format(datetime.fromtimestamp(second, zone), form),
        "annotation_text": annotation_text,
        "script": Markup(_script()),
    }
    digest = base64.b64encode(hashlib.sha256(_script().encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; "
        "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'"
    )
    return web.Response(
        status=status,
        text=_templates().get_template(template).render(common | values),
        content_type="text/html",
        headers={"Content-Security-Policy": policy, "Cache-Control": "no-store"},
    )
