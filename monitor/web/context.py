"""What all routes share: access to the daemon, the caller, and error responses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from aiohttp import web

from monitor.config import Config
from monitor.daemon.daemon import Daemon

DAEMON = web.AppKey("daemon", Daemon)


@dataclass(frozen=True)
class Caller:
    """Who has sent a request. With `labels`, it may know only the names that have all of them.

    `name` is the name of its token. With `names`, it may send events only for those globs.
    """

    name: str = ""
    may_change: bool = True
    labels: Mapping[str, str] = field(default_factory=dict)
    names: tuple[str, ...] = ()
    # Whether other credentials exist, with which it could change something.
    may_sign_in: bool = False

    def may_see(self, name: str, config: Config) -> bool:
        return not self.labels or self.labels.items() <= config.labels_for(name).items()


CALLER = web.RequestKey("caller", Caller)


def caller_of(request: web.Request) -> Caller:
    caller: Caller = request.get(CALLER, Caller())
    return caller


def source_of(request: web.Request) -> str:
    """Describe the sender of a request, for the record and the log."""
    token = caller_of(request).name
    return f"token {token}, " * bool(token) + f"http {request.remote}"


def error(status: int, message: str) -> web.Response:
    headers = {"Retry-After": "1"} if status in (429, 503) else None
    return web.json_response({"error": message}, status=status, headers=headers)
