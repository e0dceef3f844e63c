"""Previews a change of maintenance in a child process.

A preview loads history, so in the daemon it would delay ingest and increase the memory in use.
"""

import asyncio
import json
import os
import sys
from asyncio.subprocess import PIPE
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from monitor.core.errors import AvailmonError
from monitor.reports import maintenance_preview
from monitor.reports.maintenance import Change, no_preview
from monitor.reports.previews import Preview

COMMAND = (sys.executable, "-m", maintenance_preview.__name__)
DRY_RUN_SECONDS = 300
# A real change is stored also without its preview, so it waits for less time.
CHANGE_SECONDS = 20
# The child runs in this directory, so it imports the same code as the daemon.
_PACKAGE_PARENT = Path(__file__).parents[3]
_NICENESS = 5

_turn = asyncio.Lock()


async def preview_fields(
    directory: Path, now: int, change: Change, *, dry_run: bool, labels: Mapping[str, str]
) -> dict[str, Any]:
    """Return `changes` and `warnings`. Only a dry run fails if there is no preview."""
    if not change.reaches_before(now):
        return {"changes": Preview().document(), "warnings": []}
    seconds = DRY_RUN_SECONDS if dry_run else CHANGE_SECONDS
    try:
        async with asyncio.timeout(seconds), _turn:
            request = maintenance_preview.encode_request(directory, now, change, dry_run, labels)
            return await _run(request)
    except TimeoutError:
        cause = f"it took over {seconds} s"
    except (AvailmonError, OSError) as failure:
        cause = str(failure)
    if dry_run:
        raise AvailmonError(f"{no_preview(cause)}; try again, or use the command with --dry-run")
    return {"changes": None, "warnings": [no_preview(cause)]}


async def _run(request: bytes) -> dict[str, Any]:
    child = await asyncio.create_subprocess_exec(
        *COMMAND, stdin=PIPE, stdout=PIPE, stderr=PIPE, cwd=_PACKAGE_PARENT
    )
    try:
        with suppress(OSError):
            niceness = os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS
            os.setpriority(os.PRIO_PROCESS, child.pid, niceness)
        output, errors = await child.communicate(request)
    finally:
        if child.returncode is None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.communicate()
    if child.returncode:
        last_line = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise AvailmonError(last_line or f"its process ended with status {child.returncode}")
    return dict(json.loads(output))
