"""Send reports and statements when their period has ended."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from monitor.daemon.daemon import Daemon


@asynccontextmanager
async def send_reports(daemon: Daemon) -> AsyncIterator[None]:
    yield
