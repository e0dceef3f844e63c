"""The status pages. Links are relative, so they also work under a proxy's path prefix."""

import asyncio
import base64
import hashlib
from functools import cache
from importlib.resources import files
from urllib.parse import urlencode

from aiohttp import web
from jinja2 import ChoiceLoader, Environment, PackageLoader
from markupsafe import Markup

from monitor.config import Config
from monitor.core.accounting.objectives import Progress, remaining_budget
from monitor.core.intervals import clip, length
from monitor.daemon.snapshot import window_start, windows_of
from monitor.daemon.window_quality import quality_since
from monitor.reports.render import drawing
from monitor.version import VERSION
from monitor.web.context import DAEMON
from monitor.web.pages.detail import detail_of, live_dataset
from monitor.web.pages.fleet import CONDITIONS, PAGE_SIZE, UNCONFIRMED, Fleet
from monitor.web.pages.unconfirmed import find_unconfirmed

_REJECTIONS_SHOWN = 5
_EXCLUSIONS_SHOWN = 20

routes = web.RouteTableDef()


class Rankings:
    """A cache of the ranked connections in the latest snapshot, for each requested window."""

    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        self.by_window: dict[str, Fleet] = {}


RANKINGS = web.AppKey("rankings", Rankings)


@routes.get("/")
async def overview(request: web.Request) -> web.Response:
    daemon, query = request.app[DAEMON], request.query
    fleet = await _ranked(request)
    search, state_filter = query.get("q", ""), query.get("state", "")
    state_filter = state_filter if state_filter in (*CONDITIONS, UNCONFIRMED) else ""
    quality = daemon.window_quality.refresh([fleet.window.label]).get(fleet.window.label)
    found = fleet.find(search, state_filter)
    pages = max(1, -(-len(found) // PAGE_SIZE))
    requested = query.get("page", "")
    page = (
        min(max(int(requested), 1), pages) if requested.isdecimal() and len(requested) < 10 else 1
    )
    return _page(
        request,
        "overview.html",
        fleet=fleet,
        conditions=CONDITIONS,
        rows=[fleet.row(row) for row in found[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]],
        quality=quality.rows if quality else {},
        matches=len(found),
        page=page,
        pages=pages,
        view={"q": search, "state": state_filter, "window": fleet.window.label},
        origin=f"{request.scheme}://{request.host}",
        as_of=fleet.snapshot.now,
        separate_series=list(daemon.ingest.separate_series),
        rejections=list(reversed(daemon.ingest.rejections.recent))[:_REJECTIONS_SHOWN],
    )


@routes.get("/rejected")
async def rejected(request: web.Request) -> web.Response:
    rejections = request.app[DAEMON].ingest.rejections
    recent = list(reversed(rejections.recent))
    return _page(request, "rejected.html", rejections=recent, counts=rejections.counts)


@routes.get("/connection")
async def connection(request: web.Request) -> web.Response:
    daemon, name = request.app[DAEMON], request.query.get("name", "")
    daemon.tick()
    live, config = daemon.durable_state.live, daemon.config
    dataset = live_dataset(live, config)
    if name not in dataset:
        return _page(request, "missing.html", status=404, name=name)
    now, label = live.observation.now, _window(request, config)
    start = window_start(windows_of(config)[label], now, config)
    detail = await detail_of(name, dataset, live, start, daemon.writer.run)
    objective, measured = config.objective_for(name), live.engine.connections.get(name)
    quality = measured and quality_since(measured, start, live, config)
    accountable = Progress(detail.figures).accountable_seconds
    has_budget = objective and objective.has_budget_for(windows_of(config)[label])
    budget = objective.downtime_budget(accountable) if objective and has_budget else None
    has_deleted_history = detail.has_deleted_history
    exclusions = live.exclusions.calendar_for(name).with_reasons(start, now + (now - start))
    past = [each for each in exclusions if each[0] <= now]
    # The page of a large service takes long to render.
    return await asyncio.to_thread(
        _page,
        request,
        "connection.html",
        detail=detail,
        quality=quality,
        start=start,
        view={"name": name, "window": label},
        ticks=drawing.ticks(start, now, config.zone),
        labels=config.labels_for(name),
        tree=config.service_trees.get(name),
        objective=objective,
        budget=budget,
        budget_left=remaining_budget(
            budget, detail.figures.unavailable_seconds, has_deleted_history
        ),
        has_deleted_history=has_deleted_history,
        monitor_downtime=length(clip(live.observation.monitor_downtime, start, now)),
        exclusions=exclusions[: len(past) + 1][: -_EXCLUSIONS_SHOWN - 1 : -1],
    )


def _window(request: web.Request, config: Config) -> str:
    windows, requested = windows_of(config), request.query.get("window", "")
    return requested if requested in windows else next(iter(windows))


async def _ranked(request: web.Request) -> Fleet:
    rankings, daemon = request.app[RANKINGS], request.app[DAEMON]
    async with rankings.lock:
        snapshot = await daemon.recent_snapshot()
        label = _window(request, snapshot.config)
        current = {key: f for key, f in rankings.by_window.items() if f.snapshot is snapshot}
        if label not in current:
            window = next(each for each in snapshot.windows if each.label == label)
            unconfirmed: set[str] = set()
            live = daemon.durable_state.live
            await daemon.writer.run(find_unconfirmed(snapshot.names, live, unconfirmed))
            current[label] = Fleet(snapshot, window, unconfirmed)
            await current[label].rank()
        rankings.by_window = current
        return current[label]


def _link(path: str, view: dict[str, object] | None = None, **changes: object) -> str:
    query = urlencode({key: value for key, value in {**(view or {}), **changes}.items() if value})
    return f"{path}?{query}" if query else path


@cache
def _script() -> str:
    return files("monitor.web.pages").joinpath("templates/refresh.js").read_text(encoding="utf-8")


@cache
def _templates() -> Environment:
    shared = drawing.templates()
    assert shared.loader
    return shared.overlay(loader=ChoiceLoader([PackageLoader("monitor.web.pages"), shared.loader]))


def _page(request: web.Request, template: str, status: int = 200, **values: object) -> web.Response:
    daemon = request.app[DAEMON]
    observation = daemon.durable_state.live.observation
    now = observation.now
    common = {
        "now": now,
        "as_of": now,
        "zone": daemon.config.zone,
        "windows": windows_of(daemon.config),
        "version": VERSION,
        "errors": [
            each
            for each in (daemon.ingest_error(), daemon.broker and daemon.broker.error_message)
            if each
        ],
        "not_listening_since": None
        if observation.is_listening
        else observation.missed_changes[-1][0],
        "trouble": daemon.watermark_clock.trouble,
        "deletion_cause": daemon.housekeeping.deletion_cause(),
        "link": _link,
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
