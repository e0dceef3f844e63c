"""The HTTP server."""

import asyncio
import logging
import os
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from ipaddress import ip_address

from aiohttp import web
from aiohttp.http import HttpProcessingError

from monitor.config import Config
from monitor.core.errors import AvailmonError, UsageError
from monitor.daemon.daemon import Daemon
from monitor.web.access import AccessControl, Secrets, server_context
from monitor.web.api import (
    event_routes,
    maintenance_routes,
    name_routes,
    notify_routes,
    record_routes,
    report_routes,
    source_routes,
    statement_routes,
)
from monitor.web.context import DAEMON
from monitor.web.forms import annotation_forms, download_forms, maintenance_forms, mute_forms
from monitor.web.forms.protection import FORM_KEYS, FormKeys
from monitor.web.metrics import metrics_routes
from monitor.web.metrics.groups import GroupCollector
from monitor.web.metrics.own_metrics import registry_for
from monitor.web.pages import status_routes
from monitor.web.views import hide_other_names

log = logging.getLogger(__name__)

# How long to wait for a request's headers, on a new or idle connection.
IDLE_SECONDS = 20
# How long a refused client may keep sending, so that it can still read the error response.
LINGER_SECONDS = 5
_SHUTDOWN_SECONDS = 5
_ROUTES = (
    event_routes,
    source_routes,
    metrics_routes,
    report_routes,
    statement_routes,
    maintenance_routes,
    record_routes,
    name_routes,
    notify_routes,
    status_routes,
    maintenance_forms,
    annotation_forms,
    mute_forms,
    download_forms,
)


def _is_server_error(record: logging.LogRecord) -> bool:
    """Return False for errors that a client caused, so that they are not logged.

    The log line would quote the malformed request, which may contain a secret.
    """
    client_errors = (HttpProcessingError, web.RequestPayloadError, ConnectionError)
    return not (record.exc_info and isinstance(record.exc_info[1], client_errors))


log.addFilter(_is_server_error)


def _is_loopback(address: tuple[str, int]) -> bool:
    return ip_address(address[0]).is_loopback


def application(daemon: Daemon, access: AccessControl) -> web.Application:
    app = web.Application(middlewares=[access.middleware, hide_other_names])
    app[DAEMON] = daemon
    app[event_routes.UPLOADS] = event_routes.Uploads()
    app[source_routes.CONVERTER] = source_routes.Converter()
    daemon.collectors.insert(0, GroupCollector(daemon))
    app[metrics_routes.REGISTRY] = registry_for(daemon)
    app[metrics_routes.SCRAPES] = asyncio.Semaphore(metrics_routes.MAX_SCRAPES)
    app[status_routes.RANKINGS] = status_routes.Rankings()
    app[FORM_KEYS] = FormKeys()
    for module in _ROUTES:
        app.add_routes(module.routes)
    return app


@asynccontextmanager
async def serve(daemon: Daemon) -> AsyncIterator[str]:
    """Run the HTTP server while the context is open, and yield its URL."""
    http = daemon.config.http
    access = AccessControl(Secrets.read(http), http.allowed_hosts)
    initial_tls = newest_tls = server_context(http)

    def prepare_reload(config: Config) -> Callable[[], None]:
        secrets, context = Secrets.read(config.http), server_context(config.http)
        if config.http.listen != http.listen or bool(context) != bool(initial_tls):
            raise UsageError(
                "a reload cannot change http.listen or turn TLS on or off; restart the monitor"
            )

        def apply_reload() -> None:
            nonlocal newest_tls
            access.secrets, newest_tls = secrets, context
            access.allowed_hosts = config.http.allowed_hosts

        return apply_reload

    def use_newest_certificate(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
        connection.context = newest_tls or connection.context

    if initial_tls:
        initial_tls.sni_callback = use_newest_certificate
    daemon.reload_hooks.append(prepare_reload)
    runner = web.AppRunner(
        application(daemon, access),
        access_log=None,
        logger=log,
        keepalive_timeout=IDLE_SECONDS,
        lingering_time=LINGER_SECONDS,
        shutdown_timeout=_SHUTDOWN_SECONDS,
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, *http.address, ssl_context=initial_tls).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise AvailmonError(
                f"cannot listen on {http.listen}: {cause}; "
                "choose another address with --listen or http.listen"
            ) from None
        access.loopback_only = all(map(_is_loopback, runner.addresses))
        host, port = runner.addresses[0][:2]
        url = (
            f"{'https' if initial_tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        )
        log.info("listening on %s (status page at /, metrics at /metrics)", url)
        yield url
    finally:
        await runner.cleanup()
