"""POST /api/v1/events, and the health and readiness checks."""

import asyncio
from functools import cache, lru_cache

from aiohttp import web

from monitor.config.sections.connections import looks_like_glob
from monitor.core.accounting.globs import GlobSet
from monitor.core.events import AnyEvent
from monitor.core.times import FOREVER
from monitor.daemon.ingest import MAX_BACKLOG_BYTES, TOO_LARGE
from monitor.daemon.sender_limits import MaySend
from monitor.inputs.payloads import DECODERS
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from monitor.web.context import DAEMON, caller_of, error, source_of

BODY_SECONDS = 30
COMMIT_TIMEOUT_SECONDS = 20
_MAX_ERRORS_LISTED = 100

routes = web.RouteTableDef()


class Uploads:
    """The total size, in bytes, of the request bodies that are being received."""

    size = 0


UPLOADS = web.AppKey("uploads", Uploads)


@routes.get("/-/healthy")
async def healthy(request: web.Request) -> web.Response:
    return web.Response(text="availmon is running.\n")


@routes.get("/-/ready")
async def ready(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    reason = daemon.ingest_error()
    # The monitor stays ready if it loses the broker: HTTP still accepts events, and scrapes must
    # still report the disconnection.
    if not reason and daemon.broker and not (daemon.broker.sessions or daemon.broker.error_message):
        reason = "not yet subscribed to the broker"
    if reason:
        return web.Response(status=503, text=f"availmon is not ready: {reason}\n")
    return web.Response(text="availmon is ready.\n")


@routes.post("/api/v1/events")
async def post_events(request: web.Request) -> web.Response:
    daemon = request.app[DAEMON]
    source = source_of(request)
    if request.content_type not in DECODERS:
        return error(415, f"set the Content-Type header to {' or '.join(DECODERS)}")
    payload = await read_body(request)
    if isinstance(payload, web.Response):
        if payload.status == 413:
            daemon.ingest.rejections.add(daemon.clock(), source, [TOO_LARGE])
        return payload
    if (refusal := overload_refusal(request)) is not None:
        return refusal
    try:
        async with asyncio.timeout(COMMIT_TIMEOUT_SECONDS):
            accepted, rejections = await daemon.ingest.deliver(
                payload, source, request.content_type, sender_limit(request)
            )
    except TimeoutError:
        daemon.expect_retry()
        return error(
            503, f"{daemon.ingest_error() or 'the monitor is too busy'}; send the request again"
        )
    errors = [each._asdict() for each in rejections[:_MAX_ERRORS_LISTED]]
    answer = {"accepted": accepted, "rejected": len(rejections), "errors": errors}
    return web.json_response(answer, status=200 if accepted else 400)


def sender_limit(request: web.Request) -> MaySend | None:
    """Return the test for the events that the request's token may send, if it is limited."""
    caller, durable_state = caller_of(request), request.app[DAEMON].durable_state
    if not caller.names and not caller.labels:
        return None
    exact, globs = _matchers(caller.names)

    @cache
    def is_allowed(sent: str, owner: str) -> bool:
        is_named = not exact or sent in exact or bool(globs.matching(sent))
        return is_named and caller.may_see(owner, durable_state.config)

    def may_send(event: AnyEvent) -> bool:
        # An event with a former name counts for the renamed connection, so its labels decide.
        time = event.time if isinstance(event.time, int | float) else FOREVER
        return is_allowed(event.connection, durable_state.state.names.owner(event.connection, time))

    return may_send


@lru_cache(maxsize=1024)
def _matchers(names: tuple[str, ...]) -> tuple[frozenset[str], GlobSet]:
    return frozenset(names), GlobSet(filter(looks_like_glob, names))


def overload_refusal(request: web.Request) -> web.Response | None:
    daemon = request.app[DAEMON]
    if reason := daemon.ingest_error():
        return error(503, f"{reason}; send the request again")
    if daemon.ingest.is_full or request.app[UPLOADS].size > MAX_BACKLOG_BYTES:
        daemon.expect_retry()
        return error(
            429,
            "events are arriving faster than the monitor can apply them; send the request again",
        )
    return None


async def read_body(request: web.Request) -> bytes | web.Response:
    if (request.content_length or 0) > MAX_MESSAGE_BYTES:
        return error(413, TOO_LARGE.message)
    uploads = request.app[UPLOADS]
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.content.iter_any():
                body += chunk
                uploads.size += len(chunk)
                if len(body) > MAX_MESSAGE_BYTES:
                    return error(413, TOO_LARGE.message)
                if (refusal := overload_refusal(request)) is not None:
                    return refusal
    except TimeoutError:
        return error(
            408, f"the body did not arrive within {BODY_SECONDS} s; send the request again"
        )
    except (web.RequestPayloadError, ConnectionError):
        return error(
            400,
            "the body is incomplete or wrongly encoded; check Content-Length and Content-Encoding",
        )
    finally:
        uploads.size -= len(body)
    return bytes(body)
