"""Report the service's state to systemd (sd_notify). Without systemd, this does nothing."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            # A leading @ stands for Linux's abstract namespace.
            sock.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
