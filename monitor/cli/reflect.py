"""`availmon reflect`."""

import signal
from typing import Annotated

from typer import Option

from monitor.core.errors import UsageError


def command(
    listen: Annotated[
        list[str],
        Option(
            metavar="ADDRESS[:PORT]",
            help="Listen at this address. The default port is 862. Repeatable.",
        ),
    ],
    allow: Annotated[
        list[str],
        Option(
            metavar="NETWORK",
            help="Answer senders in this network, such as 192.0.2.0/24. Repeatable.",
        ),
    ],
    stateless: Annotated[
        bool,
        Option(
            "--stateless", help="Copy the sender's sequence numbers instead of counting packets."
        ),
    ] = False,
    max_sessions: Annotated[
        int,
        Option(
            metavar="N",
            min=1,
            help="Maximum number of sessions. Further senders get stateless replies.",
        ),
    ] = 10_000,
    log_format: Annotated[str, Option(metavar="text|json", help="The format of the log.")] = "text",
) -> None:
    """Answer STAMP and TWAMP Light test packets."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import asyncio

    from monitor.common import logs
    from monitor.probes.reflector import Reflector, parse_listen, parse_network, reflect

    if log_format not in ("text", "json"):
        raise UsageError("--log-format must be text or json")
    logs.set_up("json" if log_format == "json" else "text")
    reflector = Reflector([*map(parse_network, allow)], not stateless, max_sessions)
    asyncio.run(reflect(reflector, [*map(parse_listen, listen)]))
