"""Run availmon as a command, and wait for other processes."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

AVAILMON = [sys.executable, "-m", "monitor"]


def availmon(*args: object, input: str | bytes | None = None, **options):
    """Run a command to its end. Output is text; `options` go to `subprocess.run`."""
    if isinstance(input, bytes):
        input = input.decode(errors="surrogateescape")
    return subprocess.run(
        [*AVAILMON, *map(str, args)],
        input=input or "",
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
        **{"timeout": 120, **options},
    )


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(predicate: Callable[[], T], timeout: float = 30, what: str = "the condition") -> T:
    """Poll until `predicate` returns a true value, and return that."""
    deadline = time.monotonic() + timeout
    while not (value := predicate()):
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out after {timeout} s waiting for {what}")
        time.sleep(0.02)
    return value
