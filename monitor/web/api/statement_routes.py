"""The /api/v1/statement routes. A child process does the work, as it does for a report."""

import sys

from aiohttp import web

from monitor.core.errors import UsageError
from monitor.reports.formats import Format
from monitor.reports.maintenance import checked_text
from monitor.web.api.decision_requests import author_of, json_object
from monitor.web.api.report_routes import answer_from, answer_query, options_from
from monitor.web.context import error

_AVAILMON = (sys.executable, "-m", "monitor")
_SELECTION = ("month", "quarter", "year", "contract")

routes = web.RouteTableDef()


@routes.get("/api/v1/statement", allow_head=False)
async def statement(request: web.Request) -> web.StreamResponse:
    return await answer_query(request, (*_AVAILMON, "statement"), (*_SELECTION, "format"))


@routes.get("/api/v1/statement/evidence", allow_head=False)
async def evidence(request: web.Request) -> web.StreamResponse:
    command = (*_AVAILMON, "statement", "--evidence")
    return await answer_query(request, command, (*_SELECTION, "digest"))


@routes.post("/api/v1/statement/close")
async def close(request: web.Request) -> web.StreamResponse:
    return await _decide(request, "close", "month")


@routes.post("/api/v1/statement/reopen")
async def reopen(request: web.Request) -> web.StreamResponse:
    return await _decide(request, "reopen", "month and reason")


async def _decide(request: web.Request, command: str, needed_keys: str) -> web.StreamResponse:
    fields = await json_object(request, needed_keys)
    if isinstance(fields, web.Response):
        return fields
    try:
        # Otherwise `?dry_run=true` would be ignored, and the statement closed.
        if request.query:
            raise UsageError("this route has no query parameters; put them in the JSON body")
        if not isinstance(dry_run := fields.pop("dry_run", False), bool):
            raise UsageError("dry_run: write true or false")
        fields["author"] = author_of(request, fields.get("author", ""))
        if type(fields.get("year")) is int:
            fields["year"] = str(fields["year"])
        texts = ((key, checked_text(value, key[:40])) for key, value in fields.items())
        options = options_from(texts, (*_SELECTION, "reason", "author", "dry_run"))
    except UsageError as failure:
        return error(400, str(failure))
    options += ["--json", *["--dry-run"] * dry_run]
    return await answer_from(request, (*_AVAILMON, command, *options), Format.json)
