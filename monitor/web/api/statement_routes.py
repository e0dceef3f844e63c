"""The /api/v1/statement routes. A child process does the work, as it does for a report."""

import sys

from aiohttp import web

from monitor.web.api.report_routes import answer_query

COMMAND = (sys.executable, "-m", "monitor")
_SELECTION = ("month", "quarter", "year", "contract")

routes = web.RouteTableDef()


@routes.get("/api/v1/statement", allow_head=False)
async def statement(request: web.Request) -> web.StreamResponse:
    return await answer_query(request, (*COMMAND, "statement"), (*_SELECTION, "format"))
