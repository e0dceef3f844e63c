"""Socket addresses, and the file that keeps the last address of each host name over a restart."""

import socket
from pathlib import Path
from typing import Any, TypeAlias

from monitor.probes.saved_values import SavedValues

# An address of the socket module: two items for IPv4, and four for IPv6.
Address: TypeAlias = tuple[Any, ...]

FILE_NAME = "addresses.json"


def family_of(address: Address) -> socket.AddressFamily:
    return socket.AF_INET if len(address) == 2 else socket.AF_INET6


def system_look_up(host: str, port: int, family: int, flags: int = 0) -> list[Address]:
    found = socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM, flags=flags)
    return [each[4] for each in found]


def literal(host: str, port: int) -> Address | None:
    """Parse an IP address. Return None for a host name, or if its %interface does not exist."""
    try:
        return system_look_up(host, port, socket.AF_UNSPEC, socket.AI_NUMERICHOST)[0]
    except (OSError, UnicodeError):
        return None


class LastAddresses(SavedValues):
    """The last address for each key."""

    def __init__(self, directory: Path | None = None) -> None:
        path = directory / FILE_NAME if directory else None
        super().__init__(path, "after a restart, host names must be resolved again")

    def get(self, key: str, port: int) -> Address | None:
        text = self._get(key)
        return None if text is None else literal(text, port)

    def put(self, key: str, address: Address) -> None:
        # A link-local address needs an interface index, which may differ after a restart.
        if not (len(address) > 2 and address[3]):
            self._put(key, address[0])
