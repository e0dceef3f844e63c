"""What all routes share: access to the daemon, and error responses."""

from aiohttp import web

from monitor.daemon.daemon import Daemon

DAEMON = web.AppKey("daemon", Daemon)


def error(status: int, message: str) -> web.Response:
    headers = {"Retry-After": "1"} if status in (429, 503) else None
    return web.json_response({"error": message}, status=status, headers=headers)
