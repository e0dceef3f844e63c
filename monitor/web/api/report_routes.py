"""GET /api/v1/report, and the way in which other routes run a command.

A child process builds the report, so it cannot block the daemon or increase the daemon's memory.
"""

import asyncio
import logging
import re
import sys
from asyncio.subprocess import Process
from collections.abc import Iterable, Sequence
from contextlib import suppress

from aiohttp import web

from monitor.common.children import start_child
from monitor.core.errors import UsageError
from monitor.reports.formats import Format, Rows
from monitor.reports.periods import Unit
from monitor.web.context import DAEMON, caller_of, error

log = logging.getLogger(__name__)

MAX_REPORTS = 2
REPORT_SECONDS = 300
QUEUE_SECONDS = 30
COMMAND = (sys.executable, "-m", "monitor", "report")

_SINGLE = ("from", "to", "month", "quarter", "year", "last", "by", "format", "rows", "all")
_REPEATABLE = ("name", "connection", "label")
_CHOICES = {"by": Unit, "format": Format, "rows": Rows}
_SWITCHES = ("all",)
_PARAMETERS = (*_SINGLE, *_REPEATABLE, "contract", "digest", "reason")
_FLAG = re.compile(rf"(?<![\w'\"-])--(?={'|'.join(_PARAMETERS)})")
_CONTENT_TYPES = {
    Format.json: "application/json",
    Format.table: "text/plain",
    Format.csv: "text/csv",
    Format.html: "text/html",
}
_CHUNK_BYTES = 2**16
_CLIENT_CHECK_SECONDS = 0.25

_report_slots = asyncio.Semaphore(MAX_REPORTS)

routes = web.RouteTableDef()


@routes.get("/api/v1/report", allow_head=False)
async def report(request: web.Request) -> web.StreamResponse:
    return await answer_query(request, COMMAND, _SINGLE, _REPEATABLE)


async def answer_query(
    request: web.Request,
    command: Sequence[str],
    single: Sequence[str],
    repeatable: Sequence[str] = (),
) -> web.StreamResponse:
    """Run a command with the query's parameters as its options. The default format is JSON."""
    try:
        options = options_from(request.query.items(), single, repeatable)
    except UsageError as failure:
        return error(400, str(failure))
    if "format" in single and "format" not in request.query:
        options.append("--format=json")
    return await answer_from(
        request, [*command, *options], Format(request.query.get("format", "json"))
    )


async def answer_from(
    request: web.Request, command: Sequence[str], form: Format, file_name: str = ""
) -> web.StreamResponse:
    """Run a command on the daemon's store, and answer with its output, or else with an error.

    With a `file_name`, a browser saves the output.
    """
    store = request.app[DAEMON].durable_state.directory.absolute()
    limits = [f"--limit-to={key}={value}" for key, value in caller_of(request).labels.items()]
    try:
        async with asyncio.timeout(QUEUE_SECONDS):
            await _report_slots.acquire()
    except TimeoutError:
        return error(503, f"{MAX_REPORTS} other reports are being built; try again later")
    try:
        return await _run(request, [*command, *limits, f"--store={store}"], form, file_name)
    finally:
        _report_slots.release()


def options_from(
    parameters: Iterable[tuple[str, str]], single: Sequence[str], repeatable: Sequence[str] = ()
) -> list[str]:
    """Convert parameters to the options of a command.

    Each value is joined to its flag with `=`, so a value is never read as another flag.
    """
    options, seen = [], set()
    for key, value in parameters:
        if key not in single and key not in repeatable:
            known = ", ".join((*single, *repeatable))
            raise UsageError(f"{key[:40]!r} is not a parameter; use {known}")
        if key in single and key in seen:
            raise UsageError(f"{key} is given twice; remove one")
        if key in _CHOICES and value not in list(_CHOICES[key]):
            raise UsageError(f"{key}: write one of {', '.join(_CHOICES[key])}")
        seen.add(key)
        if key in _SWITCHES:
            if value not in ("", "true", "false"):
                raise UsageError(f"{key}: write true or false")
            options += [f"--{key}"] * (value != "false")
            continue
        if not value or "\0" in value:
            raise UsageError(f"{key}: is empty or contains a NUL character; correct or remove it")
        if key in ("from", "to"):
            # The + of an offset arrives as a space unless the client escaped it.
            value = re.sub(r"(T[0-9:.]+) (?=[0-9]{2}:?[0-9]{2}$)", r"\1+", value)
        options.append(f"--{key}={value}")
    return options


async def _run(
    request: web.Request, command: Sequence[str], form: Format, file_name: str
) -> web.StreamResponse:
    try:
        child = await start_child(*command)
    except OSError as failure:
        return error(503, f"cannot start the report ({failure.strerror}); try again")
    response = web.StreamResponse(headers={"X-Content-Type-Options": "nosniff"})
    response.content_type = _CONTENT_TYPES[form]
    response.charset = "utf-8"
    if file_name:
        response.headers["Content-Disposition"] = f'attachment; filename="{file_name}"'
    watcher = asyncio.create_task(_kill_when_client_disconnects(request, child))
    try:
        async with asyncio.timeout(REPORT_SECONDS):
            error_output = await _relay(request, child, response)
    except (TimeoutError, ConnectionError):
        error_output = None
    finally:
        watcher.cancel()
        with suppress(ProcessLookupError):
            child.kill()
        await child.communicate()
    if response.prepared:
        # The status is already sent. Aborting is the only way to signal an incomplete body.
        if (error_output is None or child.returncode) and request.transport:
            request.transport.abort()
        return response
    if error_output is None:
        return error(
            504,
            f"the report took over {REPORT_SECONDS} s; "
            "choose a shorter period or fewer connections",
        )
    message = error_output.splitlines()[-1].removeprefix("availmon: ") if error_output else ""
    if child.returncode == 2:
        return error(400, _FLAG.sub("", message))
    if caller_of(request).labels:
        # The message of an unexpected error could quote anything in the store.
        log.warning("a report for the token %s failed: %s", caller_of(request).name, message)
        message = ""
    return error(500, message or f"the report process ended with status {child.returncode}")


async def _relay(request: web.Request, child: Process, response: web.StreamResponse) -> str:
    """Copy the child's output to the response, and return its standard error.

    The child writes no output until the report has been built successfully.
    """
    assert child.stdout and child.stderr
    stderr_reader = asyncio.create_task(child.stderr.read())
    try:
        while chunk := await child.stdout.read(_CHUNK_BYTES):
            await response.prepare(request)
            await response.write(chunk)
        await child.wait()
        return (await stderr_reader).decode(errors="replace").strip()
    finally:
        stderr_reader.cancel()
        await asyncio.wait([stderr_reader])


async def _kill_when_client_disconnects(request: web.Request, child: Process) -> None:
    while request.transport and not request.transport.is_closing():
        await asyncio.sleep(_CLIENT_CHECK_SECONDS)
    with suppress(ProcessLookupError):
        child.kill()
