"""What all routes share: access to the daemon, the caller, and error responses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from aiohttp import web

from monitor.config import Config
from monitor.daemon.daemon import Daemon

DAEMON = web.AppKey("daemon", Daemon)


@dataclass(frozen=True)
class Caller:
    """Who has sent a request. With `labels`, it may know only the names that have all of them."""

    name: str = ""
    may_change: bool = True
    labels: Mapping[str, str] = field(default_factory=dict)

    def may_see(self, name: str, config: Config) -> bool:
        return not self.labels or self.labels.items() <= config.labels_for(name).items()


def caller_of(request: web.Request) -> Caller:
    caller: Caller = request.get("caller", Caller())
    return caller


def error(status: int, message: str) -> web.Response:
    headers = {"Retry-After": "1"} if status in (429, 503) else None
    return web.json_response({"error": message}, status=status, headers=headers)
