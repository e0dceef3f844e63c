"""The HTTP server."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from monitor.core.errors import AvailmonError
from monitor.daemon.daemon import Daemon
from monitor.web import event_routes, metrics_routes
from monitor.web.context import DAEMON
from monitor.web.own_metrics import registry_for

log = logging.getLogger(__name__)

_SHUTDOWN_SECONDS = 5


def application(daemon: Daemon) -> web.Application:
    app = web.Application()
    app[DAEMON] = daemon
    app[event_routes.UPLOADS] = event_routes.Uploads()
    app[metrics_routes.REGISTRY] = registry_for(daemon)
    app[metrics_routes.SCRAPES] = asyncio.Semaphore(metrics_routes.MAX_SCRAPES)
    for module in (event_routes, metrics_routes):
        app.add_routes(module.routes)
    return app


@asynccontextmanager
async def serve(daemon: Daemon) -> AsyncIterator[str]:
    """Gives the server's URL."""
    http = daemon.config.http
    runner = web.AppRunner(application(daemon), access_log=None, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *http.address).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise AvailmonError(
                f"cannot listen on {http.listen}: {cause}; "
                "choose another address with --listen or http.listen"
            ) from None
        host, port = runner.addresses[0][:2]
        url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        log.info("listening on %s (metrics at %s/metrics)", url, url)
        yield url
    finally:
        await runner.cleanup()
