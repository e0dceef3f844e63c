"""GET /api/v1/report.

A child process builds the report, so it cannot block the daemon or increase the daemon's memory.
"""

import asyncio
import os
import re
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from contextlib import suppress
from pathlib import Path

from aiohttp import web

from monitor.core.errors import UsageError
from monitor.reports.formats import Format, Rows
from monitor.reports.periods import Unit
from monitor.web.context import DAEMON, error

MAX_REPORTS = 2
REPORT_SECONDS = 300
QUEUE_SECONDS = 30
# The child runs in _PACKAGE_PARENT, so it imports the same code as the daemon.
COMMAND = (sys.executable, "-m", "monitor", "report")
_PACKAGE_PARENT = Path(__file__).parents[3]

_SINGLE = ("from", "to", "month", "quarter", "year", "last", "by", "format", "rows")
_REPEATABLE = ("name", "connection", "label")
_CHOICES = {"by": Unit, "format": Format, "rows": Rows}
_FLAG = re.compile(rf"(?<![\w'\"-])--(?={'|'.join(_SINGLE + _REPEATABLE)})")
_CONTENT_TYPES = {
    Format.json: "application/json",
    Format.table: "text/plain",
    Format.csv: "text/csv",
    Format.html: "text/html",
}
_CHUNK_BYTES = 2**16
_CLIENT_CHECK_SECONDS = 0.25
_NICENESS = 5

_report_slots = asyncio.Semaphore(MAX_REPORTS)

routes = web.RouteTableDef()


@routes.get("/api/v1/report", allow_head=False)
async def report(request: web.Request) -> web.StreamResponse:
    try:
        arguments = _arguments(request)
    except UsageError as failure:
        return error(400, str(failure))
    try:
        async with asyncio.timeout(QUEUE_SECONDS):
            await _report_slots.acquire()
    except TimeoutError:
        return error(503, f"{MAX_REPORTS} other reports are being built; try again later")
    try:
        return await _run(request, arguments)
    finally:
        _report_slots.release()


def _arguments(request: web.Request) -> list[str]:
    """Convert the query to the arguments of `availmon report`.

    Each value is joined to its flag with `=`, so a value is never read as another flag.
    """
    arguments = [f"--store={request.app[DAEMON].durable_state.directory.absolute()}"]
    for key, value in request.query.items():
        if key not in _SINGLE + _REPEATABLE:
            known = ", ".join(_SINGLE + _REPEATABLE)
            raise UsageError(f"{key[:40]!r} is not a parameter; use {known}")
        if key in _SINGLE and len(request.query.getall(key)) > 1:
            raise UsageError(f"{key} is given twice; remove one")
        if key in _CHOICES and value not in list(_CHOICES[key]):
            raise UsageError(f"{key}: write one of {', '.join(_CHOICES[key])}")
        if not value or "\0" in value:
            raise UsageError(f"{key}: is empty or contains a NUL character; correct or remove it")
        if key in ("from", "to"):
            # The + of an offset arrives as a space unless the client escaped it.
            value = re.sub(r"(T[0-9:.]+) (?=[0-9]{2}:?[0-9]{2}$)", r"\1+", value)
        arguments.append(f"--{key}={value}")
    return arguments if "format" in request.query else [*arguments, "--format=json"]


async def _run(request: web.Request, arguments: list[str]) -> web.StreamResponse:
    try:
        child = await asyncio.create_subprocess_exec(
            *COMMAND,
            *arguments,
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=PIPE,
            cwd=_PACKAGE_PARENT,
            env={**os.environ, "PYTHONIOENCODING": "utf-8"},
        )
    except OSError as failure:
        return error(503, f"cannot start the report ({failure.strerror}); try again")
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, child.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
    response = web.StreamResponse(headers={"X-Content-Type-Options": "nosniff"})
    response.content_type = _CONTENT_TYPES[Format(request.query.get("format", "json"))]
    response.charset = "utf-8"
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
