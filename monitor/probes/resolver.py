"""Resolve host names in background threads, and repeat the look-up at regular intervals."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

# An address of the socket module: two items for IPv4, and four for IPv6.
Address: TypeAlias = tuple[Any, ...]
LookUp: TypeAlias = Callable[[str, int, int], list[Address]]

FAMILIES = {None: socket.AF_UNSPEC, "ipv4": socket.AF_INET, "ipv6": socket.AF_INET6}
_MAX_PARALLEL_LOOKUPS = 8
# A name server that blocks a name answers with one of these.
_BLOCKED_ADDRESSES = ("0.0.0.0", "::")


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


async def follow_interface(
    host: str,
    port: int,
    on_change: Callable[[Address], None],
    throttled_log: ThrottledLog,
    every: float = 1,
) -> None:
    """Call `on_change` for `address%interface`, and again when the interface's index changes.

    The index changes when an interface, such as a tunnel, is deleted and created again.
    """
    address = None
    while True:
        found = literal(host, port)
        if found and found != address:
            on_change(address := found)
        elif not address:
            throttled_log.warn(
                ("name", host),
                "the interface in %s does not exist; the time counts as unknown",
                host,
            )
        await asyncio.sleep(every)


class Resolver:
    def __init__(
        self, look_up: LookUp = system_look_up, refresh: float = 300, retry: float = 10
    ) -> None:
        self._look_up = look_up
        self._refresh = refresh
        self._retry = retry
        self._lookup_slots = asyncio.Semaphore(_MAX_PARALLEL_LOOKUPS)

    async def follow(
        self,
        host: str,
        port: int,
        family: int,
        on_change: Callable[[Address], None],
        throttled_log: ThrottledLog,
    ) -> None:
        """Call `on_change` with the first address, and again whenever the name loses that address.

        If a look-up fails, the address stays in use: the name server may be behind the failed link.
        """
        address = None
        while True:
            found = await self._resolve(host, port, family)
            if isinstance(found, OSError):
                effect = f"{address[0]} stays in use" if address else "the time counts as unknown"
                cause = found.strerror or found
                throttled_log.warn(
                    ("name", host), "cannot resolve %s (%s); %s", host, cause, effect
                )
                await asyncio.sleep(self._retry)
                continue
            throttled_log.clear(("name", host))
            if address not in found:
                address = found[0]
                log.info("%s is at %s", host, address[0])
                on_change(address)
            await asyncio.sleep(self._refresh)

    async def _resolve(self, host: str, port: int, family: int) -> list[Address] | OSError:
        loop = asyncio.get_running_loop()
        answers: asyncio.Queue[list[Address] | OSError] = asyncio.Queue()

        def look_up() -> None:
            answer: list[Address] | OSError
            try:
                found = self._look_up(host, port, family)
                usable = [address for address in found if address[0] not in _BLOCKED_ADDRESSES]
                answer = usable or OSError("it has no usable address")
            except OSError as error:
                answer = error
            with suppress(RuntimeError):  # The event loop is closed.
                loop.call_soon_threadsafe(answers.put_nowait, answer)

        # In the loop's executor, an unreachable name server would delay other work and the exit.
        async with self._lookup_slots:
            threading.Thread(target=look_up, daemon=True).start()
            return await answers.get()
