"""GET /metrics."""

import asyncio
import zlib
from ipaddress import ip_address
from itertools import chain

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest

from monitor.web.context import DAEMON, error
from monitor.web.metrics.exposition import expose
from monitor.web.metrics.quality import expose_quality
from monitor.web.metrics.scoped import OwnSeries, own_rows
from monitor.web.views import scope_of

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STALLED_SECONDS = 20
# Each scrape holds a copy of all figures.
MAX_SCRAPES = 4
_QUEUE_SECONDS = 25
_WRITE_BYTES = 2**16

REGISTRY = web.AppKey("registry", CollectorRegistry)
SCRAPES = web.AppKey("scrapes", asyncio.Semaphore)

routes = web.RouteTableDef()


@routes.get("/metrics", allow_head=False)
async def metrics(request: web.Request) -> web.StreamResponse:
    try:
        async with asyncio.timeout(_QUEUE_SECONDS):
            await request.app[SCRAPES].acquire()
    except TimeoutError:
        return error(503, f"{MAX_SCRAPES} other scrapes are running; try again later")
    try:
        with request.app[DAEMON].writer.high_priority():
            return await _scrape(request)
    finally:
        request.app[SCRAPES].release()


async def _scrape(request: web.Request) -> web.StreamResponse:
    # Read these first, so that the snapshot includes every event that they count.
    daemon, registry, scope = request.app[DAEMON], request.app[REGISTRY], scope_of(request)
    if scope:
        own_series = OwnSeries(list(registry.collect()), scope)
        daemon_metrics = await asyncio.to_thread(generate_latest, own_series)
    else:
        daemon_metrics = generate_latest(registry)
    snapshot = await daemon.snapshot()
    if scope:
        snapshot = await asyncio.to_thread(own_rows, snapshot, scope)
    series = expose(snapshot, scope.hide if scope else str)
    quality = daemon.window_quality.refresh(snapshot.config.metrics.windows)
    response = web.StreamResponse(headers={"Content-Type": CONTENT_TYPE})
    compressor = zlib.compressobj(1, wbits=31) if _worth_compressing(request) else None
    if compressor:
        response.headers["Content-Encoding"] = "gzip"

    async def send(data: bytes, last: bool = False) -> None:
        if compressor:
            data = await asyncio.to_thread(compressor.compress, data) + (
                compressor.flush() if last else b""
            )
        async with asyncio.timeout(STALLED_SECONDS):
            await response.write(data)
        await asyncio.sleep(0)

    try:
        await response.prepare(request)
        pending = b""
        for chunk in chain([daemon_metrics], series, expose_quality(snapshot, quality)):
            pending += chunk
            if len(pending) >= _WRITE_BYTES:
                await send(pending)
                pending = b""
        await send(pending, last=True)
    except (TimeoutError, ConnectionError):
        if request.transport:
            request.transport.abort()
    return response


def _worth_compressing(request: web.Request) -> bool:
    accepted = "gzip" in request.headers.get("Accept-Encoding", "")
    return accepted and not ip_address(request.remote or "::1").is_loopback
