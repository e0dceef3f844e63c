"""`availmon run`."""

import asyncio
import gc
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.core.errors import UsageError

if TYPE_CHECKING:
    from monitor.config import Config
    from monitor.daemon.daemon import Component, Daemon


def command(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The configuration file.")
    ] = None,
    store: Annotated[Path | None, typer.Option(metavar="DIR", help="Overrides store.path.")] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Overrides http.listen.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help="Overrides mqtt.url.")] = None,
    ping: Annotated[
        list[str] | None,
        typer.Option(metavar="HOST", help="Ping this host every second. Repeatable."),
    ] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Monitor a simulated network, with a temporary store.")
    ] = False,
) -> None:
    """Probe links, receive events, and serve availability metrics."""
    # Before the daemon starts, there is no unsaved data, so it is safe to exit at once.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from monitor.common import logs
    from monitor.config import load_config
    from monitor.daemon import demo as simulated
    from monitor.daemon.daemon import Daemon
    from monitor.daemon.embedded_probes import follow_targets, probe
    from monitor.daemon.notifications import send_notifications
    from monitor.daemon.running_credits import export_credits
    from monitor.daemon.scheduled_reports import send_reports
    from monitor.probes.settings import with_probes
    from monitor.probes.target_files import TargetFiles
    from monitor.web.server import serve

    logs.set_up()
    with ExitStack() as stack:
        components: list[Component] = [
            send_notifications,
            serve,
            probe,
            export_credits,
            send_reports,
        ]
        read = partial(load_config, config)
        if demo:
            if config or store or mqtt or ping:
                raise UsageError(
                    "--demo must not mix simulated events with real ones; "
                    "leave out --config, --store, --mqtt and --ping"
                )
            directory = Path(stack.enter_context(TemporaryDirectory(prefix="availmon-demo-")))
            read = partial(simulated.demo_config, directory, int(time.time()))
            components.insert(0, simulated.simulate)

        def load() -> "Config":
            return with_probes(read().with_overrides(store, listen, mqtt), ping or ())

        target_files = TargetFiles(load)
        components.append(partial(follow_targets, target_files))
        gc.disable()
        settings = target_files.load()
        logs.set_up(settings.log.format, settings.log.level)
        daemon = Daemon(settings)
        daemon.reload_hooks.append(lambda new: partial(logs.set_up, new.log.format, new.log.level))
        del settings
        _tune_interpreter()
        asyncio.run(_until_signalled(daemon, components, target_files.load))


def _tune_interpreter() -> None:
    # The engine has many long-lived objects and no reference cycles, so frequent garbage collection
    # would only delay the event loop.
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)
    gc.enable()
    # The writer thread needs the GIL between any two statements of a commit.
    sys.setswitchinterval(0.001)


async def _until_signalled(
    daemon: "Daemon", components: list["Component"], load: Callable[[], "Config"]
) -> None:
    loop = asyncio.get_running_loop()
    daemon.supervisor.stop_on_signals()
    loop.add_signal_handler(signal.SIGHUP, lambda: daemon.spawn(daemon.reload(load)))
    await daemon.run(*components)
