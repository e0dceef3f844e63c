"""The routes for other programs' data: Prometheus remote write, and InfluxDB's line protocol.

These senders drop a batch on any 4xx status, also on 429. So whatever may work later gets 503.
"""

import asyncio
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

from aiohttp import web
from aiohttp.helpers import parse_mimetype

from monitor.config.sections.sources import Source
from monitor.daemon.ingest import TOO_LARGE
from monitor.inputs.mapping.line_protocol import PRECISIONS, decode_lines
from monitor.inputs.mapping.mapper import Mapped, Selection
from monitor.inputs.mapping.metrics import MetricSources
from monitor.inputs.mapping.records import TooLargeError
from monitor.inputs.payloads.native import Rejection
from monitor.web.api import event_routes
from monitor.web.context import DAEMON, error, source_of

_WRITTEN = "X-Prometheus-Remote-Write-{}-Written"
_RETRYABLE = (408, 429, 503)

# Converts a body with the configured sources, and also returns how many samples it holds.
_Conversion: TypeAlias = Callable[[bytes, Mapping[str, Source]], tuple[Mapped, int]]

routes = web.RouteTableDef()


class Converter:
    """Bodies are converted on a thread, one at a time, so that a large one stalls nothing else."""

    def __init__(self) -> None:
        self.thread = ThreadPoolExecutor(1, "converter")
        self._metric_sources = MetricSources({})

    def metric_sources(self, sources: Mapping[str, Source]) -> MetricSources:
        if sources is not self._metric_sources.sources:
            self._metric_sources = MetricSources(sources)
        return self._metric_sources


CONVERTER = web.AppKey("converter", Converter)


@routes.post("/api/v1/write")
async def remote_write(request: web.Request) -> web.Response:
    from monitor.inputs.mapping.remote_write import VERSION_1, VERSION_2, convert

    kind = parse_mimetype(request.headers.get("Content-Type", "application/x-protobuf"))
    version = kind.parameters.get("proto", VERSION_1)
    if kind.subtype != "x-protobuf" or version not in (VERSION_1, VERSION_2):
        return error(
            415, f"set Content-Type to application/x-protobuf, for 2.0 with ;proto={VERSION_2}"
        )
    if request.headers.get("Content-Encoding", "snappy").lower() != "snappy":
        return error(415, "set Content-Encoding to snappy")
    converter = request.app[CONVERTER]
    response, written = await _receive(
        request, lambda body, sources: convert(body, version, converter.metric_sources(sources))
    )
    # Version 2.0 requires these. Samples that no source takes count, because they are no error.
    for name, count in (("Samples", written), ("Histograms", 0), ("Exemplars", 0)):
        response.headers[_WRITTEN.format(name)] = str(count)
    return response


@routes.post("/write")
@routes.post("/api/v2/write")
async def line_protocol(request: web.Request) -> web.Response:
    if (unit := PRECISIONS.get(request.query.get("precision") or "ns")) is None:
        return error(400, f"precision must be one of {', '.join(PRECISIONS)}")

    def convert(body: bytes, sources: Mapping[str, Source]) -> tuple[Mapped, int]:
        mapped, records = Mapped(), decode_lines(body, unit)
        mapped.add_all(records, Selection(sources, "influx"))
        return mapped, len(records)

    response, _ = await _receive(request, convert)
    return response


@routes.post("/query")
async def create_database(request: web.Request) -> web.Response:
    """Telegraf's `influxdb` output creates its database before it writes."""
    body = await event_routes.read_body(request)
    if isinstance(body, web.Response):
        return body
    if "create" not in f"{request.query.get('q')} {body!r}".lower():
        return error(400, "availmon answers no InfluxQL; use /api/v1/report")
    return web.json_response({"results": [{"statement_id": 0}]})


async def _receive(request: web.Request, convert: _Conversion) -> tuple[web.Response, int]:
    """Return the answer, and the number of samples written. Success means that they are durable."""
    daemon, uploads = request.app[DAEMON], request.app[event_routes.UPLOADS]
    ingest, source = daemon.ingest, source_of(request)
    body = await event_routes.read_body(request)
    refusal = body if isinstance(body, web.Response) else event_routes.overload_refusal(request)
    if refusal is not None:
        if refusal.status in _RETRYABLE:
            refusal.set_status(503)
        elif refusal.status == 413:
            ingest.rejections.add(daemon.clock(), source, [TOO_LARGE])
        return refusal, 0
    assert isinstance(body, bytes)
    uploads.size += len(body)
    try:
        async with asyncio.timeout(event_routes.COMMIT_TIMEOUT_SECONDS):
            await ingest.wait_until(lambda: not ingest.is_full)
            mapped, count = await asyncio.get_running_loop().run_in_executor(
                request.app[CONVERTER].thread, convert, body, daemon.config.sources
            )
            _, rejections = await ingest.deliver_mapped(
                mapped, source, event_routes.sender_limit(request)
            )
    except TimeoutError:
        daemon.expect_retry()
        cause = daemon.ingest_error() or "the monitor is too busy"
        return error(503, f"{cause}; send the request again"), 0
    except ValueError as problem:
        is_large = isinstance(problem, TooLargeError)
        message = f"the body cannot be read: {problem}"
        rejection = Rejection(0, "too_large" if is_large else "malformed", message)
        ingest.rejections.add(daemon.clock(), source, [rejection])
        return error(413 if is_large else 400, message), 0
    finally:
        uploads.size -= len(body)
    if rejections:
        message = f"partial write: {len(rejections):,} rejected; the first: {rejections[0].message}"
        return error(400, message), max(0, count - len(rejections))
    return web.Response(status=204), count
