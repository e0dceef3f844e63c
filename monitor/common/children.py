"""Child processes that do long calculations for the daemon."""

import asyncio
import os
from asyncio.subprocess import DEVNULL, PIPE, Process
from contextlib import suppress
from pathlib import Path

from monitor.core.errors import AvailmonError

# The child runs in this directory, so it imports the same code as the daemon.
_PACKAGE_PARENT = Path(__file__).parents[2]
_NICENESS = 5


async def start_child(*command: str) -> Process:
    """Start a process with a lower priority, and with pipes for its output. May raise OSError."""
    child = await asyncio.create_subprocess_exec(
        *command,
        stdin=DEVNULL,
        stdout=PIPE,
        stderr=PIPE,
        cwd=_PACKAGE_PARENT,
        env={**os.environ, "PYTHONIOENCODING": "utf-8"},
    )
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, child.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
    return child


async def child_output(*command: str, seconds: float) -> bytes:
    """Return what a process prints. Raises AvailmonError if it fails or takes over `seconds`."""
    try:
        child = await start_child(*command)
    except OSError as error:
        raise AvailmonError(f"cannot start a process ({error.strerror})") from None
    try:
        async with asyncio.timeout(seconds):
            output, errors = await child.communicate()
    except TimeoutError:
        raise AvailmonError(f"it took over {seconds} s") from None
    finally:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
    if child.returncode:
        lines = errors.decode(errors="replace").splitlines()
        raise AvailmonError(lines[-1] if lines else f"exit status {child.returncode}")
    return output
