"""POST /api/v1/events, and the health and readiness checks."""

import asyncio

from aiohttp import web

from monitor.daemon.ingest import MAX_BACKLOG_BYTES, TOO_LARGE
from monitor.inputs.payloads import DECODERS
from monitor.inputs.payloads.native import MAX_MESSAGE_BYTES
from monitor.web.context import DAEMON, error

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
    source = f"http {request.remote}"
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
                payload, source, request.content_type
            )
    except TimeoutError:
        daemon.expect_retry()
        return error(
            503, f"{daemon.ingest_error() or 'the monitor is too busy'}; send the request again"
        )
    errors = [each._asdict() for each in rejections[:_MAX_ERRORS_LISTED]]
    answer = {"accepted": accepted, "rejected": len(rejections), "errors": errors}
    return web.json_response(answer, status=200 if accepted else 400)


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
