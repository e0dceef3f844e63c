"""The /api/v1/maintenance routes."""

from aiohttp import web

from monitor.config.parsing.values import parse_flag
from monitor.core.errors import AvailmonError, UsageError
from monitor.web.api import maintenance
from monitor.web.api.decision_requests import json_object
from monitor.web.context import error
from monitor.web.views import status_of

_ENTRY = "/api/v1/maintenance/{id:[0-9]{1,18}}"

routes = web.RouteTableDef()


@routes.get("/api/v1/maintenance")
async def list_maintenance(request: web.Request) -> web.Response:
    everything = request.query.get("all", "false")
    if everything not in ("", "true", "1", "false", "0") or set(request.query) - {"all"}:
        return error(400, "the only parameter is all=true, which also lists removed entries")
    try:
        listing = await maintenance.visible(request, with_removed=everything not in ("false", "0"))
    except AvailmonError as failure:
        return error(503, str(failure))
    return web.json_response(listing.document())


@routes.post("/api/v1/maintenance")
async def add_maintenance(request: web.Request) -> web.Response:
    fields = await json_object(request, "connections, start, end and reason")
    if isinstance(fields, web.Response):
        return fields
    try:
        dry_run = _is_dry(request, fields)
        answer = await maintenance.add(request, fields, dry_run=dry_run)
    except AvailmonError as failure:
        return error(status_of(failure), str(failure))
    return web.json_response(answer, status=200 if dry_run else 201)


@routes.post(f"{_ENTRY}/end")
async def end(request: web.Request) -> web.Response:
    fields = await json_object(request, "at and reason, which are both optional")
    if isinstance(fields, web.Response):
        return fields
    if set(fields) - {"at", "reason", "author", "dry_run"}:
        return error(400, "the only keys are at, reason, author and dry_run")
    try:
        number, dry_run = int(request.match_info["id"]), _is_dry(request, fields)
        return web.json_response(await maintenance.end(request, number, fields, dry_run=dry_run))
    except AvailmonError as failure:
        return error(status_of(failure), str(failure))


@routes.delete(_ENTRY)
async def remove_maintenance(request: web.Request) -> web.Response:
    if set(request.query) - {"author", "reason", "dry_run"}:
        return error(400, "the only parameters are reason, author and dry_run")
    try:
        number, dry_run = int(request.match_info["id"]), _is_dry(request, {})
        answer = await maintenance.remove(request, number, request.query, dry_run=dry_run)
    except AvailmonError as failure:
        return error(status_of(failure), str(failure))
    return web.json_response(answer)


def _is_dry(request: web.Request, fields: dict[str, object]) -> bool:
    """Take `dry_run` out of the body. In the query, it is also true without a value."""
    in_query = (value or True for value in request.query.getall("dry_run", ()))
    try:
        return any(list(map(parse_flag, (fields.pop("dry_run", False), *in_query))))
    except ValueError as failure:
        raise UsageError(f"dry_run: {failure}") from None
