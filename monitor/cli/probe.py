"""`availmon probe`."""

import signal
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from monitor.core.errors import UsageError


def command(
    config: Annotated[Path | None, Option(metavar="FILE", help="The configuration file.")] = None,
    ping: Annotated[
        list[str] | None, Option(metavar="HOST", help="Ping this host every second. Repeatable.")
    ] = None,
    mqtt: Annotated[
        str | None,
        Option(metavar="URL", help="Send the events to this broker. Overrides probe.url."),
    ] = None,
    http: Annotated[
        str | None,
        Option(metavar="URL", help="Send the events to this monitor. Overrides probe.url."),
    ] = None,
    spool: Annotated[
        Path | None,
        Option(metavar="DIR", help="Keep undelivered events here. Overrides probe.spool."),
    ] = None,
    listen: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Serve /metrics at this address. Overrides probe.listen."),
    ] = None,
) -> None:
    """Measure links from this host, and send the events.

    The events go to a monitor or a broker. They wait in a spool on disk until they are delivered.
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import asyncio

    from monitor.common import logs
    from monitor.config import Config, load_config
    from monitor.probes.settings import with_probe_flags, with_probes
    from monitor.probes.standalone import run_probes

    if mqtt is not None and http is not None:
        raise UsageError("give --mqtt or --http, not both")
    for scheme, url in (("mqtt", mqtt), ("http", http)):
        if url is not None and not url.lower().startswith((f"{scheme}://", f"{scheme}s://")):
            raise UsageError(f"the URL of --{scheme} must start with {scheme}:// or {scheme}s://")
    flags = {
        "--mqtt": ("url", mqtt),
        "--http": ("url", http),
        "--spool": ("spool", spool),
        "--listen": ("listen", listen),
    }

    def load() -> Config:
        return with_probe_flags(with_probes(load_config(config), ping or ()), flags)

    logs.set_up()
    asyncio.run(run_probes(load))
