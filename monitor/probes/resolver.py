"""Host names, looked up off the event loop and again now and then."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

# As the socket module has it: two items for IPv4, and four for IPv6.
Address: TypeAlias = tuple[Any, ...]
LookUp: TypeAlias = Callable[[str, int, int], list[Address]]

FAMILIES = {None: socket.AF_UNSPEC, "ipv4": socket.AF_INET, "ipv6": socket.AF_INET6}
_AT_ONCE = 8
# What a name server that blocks a name answers with.
_NOWHERE = ("0.0.0.0", "::")


def family_of(address: Address) -> socket.AddressFamily:
    return socket.AF_INET if len(address) == 2 else socket.AF_INET6


def system_look_up(host: str, port: int, family: int, flags: int = 0) -> list[Address]:
    found = socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM, flags=flags)
    return [each[4] for each in found]


def literal(host: str, port: int) -> Address | None:
    """None for a name, and for an address whose interface does not exist yet."""
    try:
        return system_look_up(host, port, socket.AF_UNSPEC, socket.AI_NUMERICHOST)[0]
    except (OSError, UnicodeError):
        return None


async def follow_interface(
    host: str,
    port: int,
    moved: Callable[[Address], None],
    throttled_log: ThrottledLog,
    every: float = 1,
) -> None:
    """For `address%interface`. An interface that is made anew, as a tunnel is, has a new index."""
    address = None
    while True:
        found = literal(host, port)
        if found and found != address:
            moved(address := found)
        elif not address:
            throttled_log.warn(
                ("name", host), "%s names no interface here; its time is unknown", host
            )
        await asyncio.sleep(every)


class Resolver:
    def __init__(
        self, look_up: LookUp = system_look_up, refresh: float = 300, retry: float = 10
    ) -> None:
        self._look_up = look_up
        self._refresh = refresh
        self._retry = retry
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def follow(
        self,
        host: str,
        port: int,
        family: int,
        moved: Callable[[Address], None],
        throttled_log: ThrottledLog,
    ) -> None:
        """Call `moved` with the first address, and whenever the name no longer has the last one.

        A failed look-up keeps the address: the name server may well lie behind the failed link.
        """
        address = None
        while True:
            found = await self._ask(host, port, family)
            if isinstance(found, OSError):
                effect = f"{address[0]} stays in use" if address else "its time is unknown"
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
                moved(address)
            await asyncio.sleep(self._refresh)

    async def _ask(self, host: str, port: int, family: int) -> list[Address] | OSError:
        loop = asyncio.get_running_loop()
        answers: asyncio.Queue[list[Address] | OSError] = asyncio.Queue()

        def ask() -> None:
            answer: list[Address] | OSError
            try:
                found = self._look_up(host, port, family)
                usable = [address for address in found if address[0] not in _NOWHERE]
                answer = usable or OSError("it has no usable address")
            except OSError as error:
                answer = error
            with suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(answers.put_nowait, answer)

        # Not the loop's executor, where a dead name server would hold up other work and the exit.
        async with self._turns:
            threading.Thread(target=ask, daemon=True).start()
            return await answers.get()
