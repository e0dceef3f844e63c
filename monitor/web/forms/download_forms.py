"""The forms that choose a report or a statement. They change nothing, so they use GET."""

import asyncio
import json
import re
import sys
from collections.abc import Iterator

from aiohttp import web

from monitor.core.errors import UsageError
from monitor.reports.formats import Format
from monitor.web.api import report_routes
from monitor.web.context import DAEMON
from monitor.web.forms.form import Form, see_other
from monitor.web.views import scope_of

_STATEMENT = (sys.executable, "-m", "monitor", "statement")
_PERIODS = {
    "last=24h": "The last 24 hours",
    "last=7d": "The last 7 days",
    "last=30d": "The last 30 days",
    "month=this": "This month",
    "month=last": "Last month",
    "quarter=last": "Last quarter",
    "year=this": "This year",
    "year=last": "Last year",
}
_REPORT_OPTIONS = ("last", "month", "quarter", "year", "from", "to", "by", "format", "rows", "all")
_ENDINGS = {Format.csv: "csv", Format.json: "json", Format.table: "txt"}
# The options whose values go into the name of the file.
_NAMING = ("contract", "last", "month", "quarter", "year", "from", "to")

routes = web.RouteTableDef()


@routes.get("/download", allow_head=False)
async def download(request: web.Request) -> web.StreamResponse:
    form = Form.from_query(request)
    if form["get"] in ("report", "statement"):
        try:
            return await _document(form)
        except UsageError as failure:
            form.refuse(failure, ("from", "to", "month", "contract"))
        except _Failed as failure:
            form.refuse(failure)
    config, scope = request.app[DAEMON].config, scope_of(request)
    contracts = sorted(config.contracts)
    if scope:
        contracts = await asyncio.to_thread(list, filter(scope.may_see_contract, contracts))
    return form.page("download.html", periods=_PERIODS, contracts=[(e, e) for e in contracts])


@routes.get("/sign-in")
async def sign_in(request: web.Request) -> web.Response:
    """Only a caller who may change gets here. Anyone else gets 401, so the browser asks."""
    return see_other("./")


class _Failed(Exception):
    """The document could not be made, although the input was right."""


async def _document(form: Form) -> web.StreamResponse:
    is_report = form["get"] == "report"
    # For example `csv:outages`, or `json:evidence`.
    kind, _, part = (form["format" if is_report else "statement_format"] or "html").partition(":")
    if is_report:
        pairs = [*_report_pairs(form), ("format", kind), *[("rows", part)] * bool(part)]
        options = report_routes.options_from(pairs, _REPORT_OPTIONS, ("name", "label"))
        command = [*report_routes.COMMAND, *options]
    else:
        pairs = [(key, str(value)) for key, value in form.given("month", "contract").items()]
        options = report_routes.options_from(
            [*pairs, ("format", kind)], ("month", "contract", "format")
        )
        command = [*_STATEMENT, *options, *["--evidence"] * bool(part)]
    ending, file_name = _ENDINGS.get(Format(kind)), ""
    if ending:
        words = ("availmon", form["get"], part, *(value for key, value in pairs if key in _NAMING))
        file_name = re.sub(r"[^0-9A-Za-z]+", "-", " ".join(words)).strip("-")[:100] + f".{ending}"
    response = await report_routes.answer_from(form.request, command, Format(kind), file_name)
    if isinstance(response, web.Response):
        message = json.loads(response.text or "")["error"]
        raise UsageError(message) if response.status == 400 else _Failed(message)
    return response


def _report_pairs(form: Form) -> Iterator[tuple[str, str]]:
    if ends := form.given("from", "to"):
        yield from ((key, str(value)) for key, value in ends.items())
    else:
        key, _, value = (form["period"] or "last=30d").partition("=")
        yield key, value
    for key in ("name", "label", "by", "all"):
        yield from ((key, each) for each in form.lines(key))
