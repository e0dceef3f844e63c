"""`availmon reflect`."""

import signal
from typing import Annotated

from typer import Option

from monitor.core.errors import UsageError


def command(
    listen: Annotated[
        list[str],
        Option(metavar="ADDRESS[:PORT]", help="Where to answer; port 862 if left out. Repeatable."),
    ],
    allow: Annotated[
        list[str],
        Option(metavar="NETWORK", help="Whom to answer, such as 192.0.2.0/24. Repeatable."),
    ],
    stateless: Annotated[
        bool, Option("--stateless", help="Echo the sender's sequence numbers, and count nothing.")
    ] = False,
    max_sessions: Annotated[
        int, Option(metavar="N", min=1, help="Most senders that are counted at once.")
    ] = 10_000,
    log_format: Annotated[str, Option(metavar="text|json", help="Of the log's lines.")] = "text",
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
