"""What the routes need to keep a token to its labels.

A route leaves out the rows of other names. The middleware then hides those names in all the text
that is left, so a route does not have to know where a name can occur.
"""

import asyncio
import html
import json
import re
from collections.abc import Iterable
from urllib.parse import quote_plus, unquote_plus

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.core.accounting.globs import is_glob
from monitor.core.errors import UsageError
from monitor.reports.scopes.masking import Mask
from monitor.reports.scopes.scope import Scope
from monitor.store.annotations import UnknownAnnotationError
from monitor.store.maintenance_endings import NoSuchEntry
from monitor.store.mutes import Mute
from monitor.web import permissions
from monitor.web.context import DAEMON, caller_of

_SCOPE = web.RequestKey("scope", Scope)
# The texts in the request's body.
BODY_TEXTS = web.RequestKey("body_texts", list[str])
# Jinja escapes <, > and " in all values, so these patterns find the real tags and attributes.
_PAGE_PARTS = re.compile(r"(<style.*?</style>|<script.*?</script>|<[^>]*>)", re.DOTALL)
_ATTRIBUTE = re.compile(r'(?<=\s)(title|aria-label|alt|href|value)="([^"]*)')
_PARAMETER = re.compile(r"(?<==)[^&#]+")


class NotOwnError(UsageError):
    """The request would change a name that the token's labels do not cover."""


class NoSuchNameError(UsageError):
    """The name does not exist, or the token may not know that it does."""


def scope_of(request: web.Request) -> Scope | None:
    """Return None for a caller who may see everything. Call it first in the event loop."""
    if not (labels := caller_of(request).labels):
        return None
    if _SCOPE not in request:
        durable = request.app[DAEMON].durable_state
        measured = durable.live.engine.connections
        request[_SCOPE] = Scope(labels, durable.config, durable.state.names, measured)
    return request[_SCOPE]


def require_name(scope: Scope | None, name: str) -> None:
    """Refuse another's name in the same way as one that does not exist."""
    if scope and not scope.has(name):
        raise NoSuchNameError(f"there is no connection or service {name[:200]!r}; check the name")


def require_own(scope: Scope | None, patterns: Iterable[str]) -> None:
    for pattern in patterns if scope else ():
        if scope and not scope.owns(pattern):
            raise NotOwnError(
                f"this token may change only the names with its labels, and {pattern[:200]!r} "
                "is not limited to those; list the names"
            )


def may_mute(scope: Scope | None, name: str) -> bool:
    return not scope or (not is_glob(name) and scope.may_change(name))


def visible_mutes(scope: Scope | None, mutes: Iterable[Mute]) -> list[Mute]:
    """Return the part of each mute that covers own names. This is slow for a large fleet."""
    if scope is None:
        return list(mutes)
    return [each._replace(name=name) for each in mutes for name in scope.narrowed([each.name])]


def status_of(failure: Exception) -> int:
    if isinstance(failure, NotOwnError):
        return 403
    if isinstance(failure, NoSuchNameError | NoSuchEntry | UnknownAnnotationError):
        return 404
    return 400 if isinstance(failure, UsageError) else 503


@web.middleware
async def hide_other_names(request: web.Request, handler: Handler) -> web.StreamResponse:
    # A sender is told only about the events that it has sent.
    scope = None if request.path in permissions.SENDING else scope_of(request)
    response = await handler(request)
    if scope and isinstance(response, web.Response) and response.body:
        is_page = response.content_type == "text/html"
        if is_page or response.content_type == "application/json":
            typed = []
            repeats_query = is_page and request.path != "/connection"
            if repeats_query or response.status >= 400 or request.method != "GET":
                typed = [*request.query.values(), *request.get(BODY_TEXTS, ())]
            text = response.text or ""
            response.text = await asyncio.to_thread(_masked, text, is_page, scope, typed)
    return response


def _masked(text: str, is_page: bool, scope: Scope, typed: list[str]) -> str:
    # If the caller's own words came back hidden, that would show which names exist.
    shown = scope.mask.words_in(typed)
    if is_page:
        # In a page, a short number is a figure.
        mask = scope.mask.except_for(lambda w: w in shown or (w.isdigit() and len(w) < 4))
        return _masked_page(text, mask)
    document = json.loads(text)
    masked = scope.mask.except_for(shown.__contains__).value(document, with_keys=False)
    return text if masked is document else json.dumps(masked)


def _masked_page(page: str, mask: Mask) -> str:
    def masked(escaped: str) -> str:
        text = html.unescape(escaped)
        return escaped if mask.text(text) == text else html.escape(mask.text(text))

    def parameter(found: re.Match[str]) -> str:
        text = unquote_plus(found[0])
        return found[0] if mask.text(text) == text else quote_plus(mask.text(text))

    def attribute(found: re.Match[str]) -> str:
        if found[1] == "value" and not found.string.startswith('<input type="text"'):
            return found[0]
        value = _PARAMETER.sub(parameter, found[2]) if found[1] == "href" else masked(found[2])
        return f'{found[1]}="{value}'

    parts = _PAGE_PARTS.split(page)
    parts[::2] = map(masked, parts[::2])
    parts[1::2] = (_ATTRIBUTE.sub(attribute, tag) for tag in parts[1::2])
    return "".join(parts)
