"""`availmon run`."""

import asyncio
import gc
import logging
import signal
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.daemon.daemon import Companion, Daemon

log = logging.getLogger(__name__)


def command(
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="The configuration.")] = None,
    store: Annotated[Path | None, typer.Option(metavar="DIR", help="Overrides store.path.")] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Overrides http.listen.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="Overrides mqtt.url.")] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Watch a simulated network, in a throw-away store.")
    ] = False,
) -> None:
    """Take events over MQTT and HTTP, and serve availability metrics."""
    # Until the daemon takes over, nothing is held that a plain exit could lose.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from monitor.config import load_config
    from monitor.daemon import demo as simulated
    from monitor.daemon import logs
    from monitor.daemon.daemon import Daemon
    from monitor.web.server import serve

    logs.set_up()
    with ExitStack() as stack:
        companions: list[Companion] = [serve]
        if demo:
            if config or store or mqtt:
                raise UsageError(
                    "--demo keeps its simulated events apart from real ones; "
                    "leave out --config, --store and --mqtt"
                )
            directory = Path(stack.enter_context(TemporaryDirectory(prefix="availmon-demo-")))
            settings = simulated.demo_config(directory, int(time.time()))
            companions.insert(0, simulated.simulate)
            log.info(
                "demo: a simulated network, whose next outage begins in %d s; "
                "try `availmon report --store %s`",
                simulated.FIRST_OUTAGE[0],
                directory,
            )
        else:
            settings = load_config(config)
        gc.disable()
        daemon = Daemon(settings.with_overrides(store, listen, mqtt))
        _tune_interpreter()
        asyncio.run(_until_signalled(daemon, companions))


def _tune_interpreter() -> None:
    # The engine's objects are many, long-lived and free of cycles: collections only stall the loop.
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)
    gc.enable()
    # The writer thread needs the GIL between any two statements of a commit.
    sys.setswitchinterval(0.001)


async def _until_signalled(daemon: "Daemon", companions: list["Companion"]) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, daemon.stopping.set)
    await daemon.run(*companions)
