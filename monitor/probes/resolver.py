"""Resolve host names in background threads, again at intervals, and while a target is silent."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from monitor.probes.addresses import Address, LastAddresses, literal, system_look_up
from monitor.probes.socket_options import SocketOptions, has_route
from monitor.probes.throttled_log import ThrottledLog

log = logging.getLogger(__name__)

LookUp: TypeAlias = Callable[[str, int, int], list[Address]]

FAMILIES = {None: socket.AF_UNSPEC, "ipv4": socket.AF_INET, "ipv6": socket.AF_INET6}
_MAX_PARALLEL_LOOKUPS = 8
# A name server that blocks a name answers with one of these.
_BLOCKED_ADDRESSES = ("0.0.0.0", "::")
# A stored address may be out of date, so the first look-up gets this much time before it is used.
_FIRST_LOOKUP_SECONDS = 1
# The limit for the repeated look-ups of all silent targets together.
_MAX_REPEATS_PER_SECOND = 100


class Silence:
    """Tells the resolver whether the address in use has stopped answering."""

    def __init__(self) -> None:
        self._since: float | None = None
        self._began = asyncio.Event()

    @property
    def seconds(self) -> float | None:
        """How long the silence has lasted. None while the address answers."""
        return None if self._since is None else time.monotonic() - self._since

    def begin(self) -> None:
        if self._since is None:
            self._since = time.monotonic()
            self._began.set()

    def end(self) -> None:
        self._since = None
        self._began.clear()

    async def wait(self, seconds: float) -> None:
        """Wait until the address is silent, but not longer than `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._began.wait()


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


def _choose(found: list[Address], current: Address | None, options: SocketOptions) -> Address:
    """Return the first address that has a route.

    While the host has no route at all, the system's order says nothing, so the address stays.
    """
    routed = (address for address in found if has_route(address, options))
    return next(routed, current if current and current in found else found[0])


class Resolver:
    """Looks a name up every `refresh` seconds, and every `retry` seconds after a failure.

    For a silent target, the pause is a tenth of the silence so far: `shortest` to `retry` seconds.
    """

    def __init__(
        self,
        look_up: LookUp = system_look_up,
        refresh: float = 300,
        retry: float = 10,
        shortest: float = 1,
        last_addresses: LastAddresses | None = None,
    ) -> None:
        self._look_up = look_up
        self._refresh, self._retry, self._shortest = refresh, retry, shortest
        self._last_addresses = last_addresses or LastAddresses()
        self._lookup_slots = asyncio.Semaphore(_MAX_PARALLEL_LOOKUPS)
        self._silent_names = 0

    async def follow(
        self,
        host: str,
        port: int,
        family: str | None,
        on_change: Callable[[Address], None],
        throttled_log: ThrottledLog,
        options: SocketOptions,
        silence: Silence,
    ) -> None:
        """Call `on_change` with the first address, and with another if it is silent or gone.

        If a look-up fails, the address stays in use: the name server may be behind the failed link.
        """
        if options.source:
            family = "ipv6" if ":" in options.source else "ipv4"
        key = " ".join(filter(None, (host, family, options.interface)))
        stored = self._last_addresses.get(key, port)
        address: Address | None = None

        def use_stored() -> None:
            nonlocal address
            if stored and not address:
                log.info("%s was last at %s", host, stored[0])
                on_change(address := stored)

        timer = asyncio.get_running_loop().call_later(_FIRST_LOOKUP_SECONDS, use_stored)
        try:
            while True:
                found = await self._resolve(host, port, FAMILIES[family])
                if isinstance(found, OSError):
                    use_stored()
                    effect = (
                        f"{address[0]} stays in use" if address else "the time counts as unknown"
                    )
                    cause = found.strerror or found
                    throttled_log.warn(
                        ("name", host), "cannot resolve %s (%s); %s", host, cause, effect
                    )
                    await self._pause(self._retry, silence)
                    continue
                throttled_log.clear(("name", host))
                if address not in found or silence.seconds is not None:
                    chosen = _choose(found, address, options)
                    if chosen != address:
                        log.info("%s is at %s", host, chosen[0])
                        self._last_addresses.put(key, chosen)
                        on_change(address := chosen)
                await self._pause(self._refresh, silence)
        finally:
            timer.cancel()

    async def _pause(self, longest: float, silence: Silence) -> None:
        if silence.seconds is None:
            await silence.wait(longest)
            return
        self._silent_names += 1
        try:
            seconds = max(self._shortest, min(silence.seconds / 10, self._retry))
            await asyncio.sleep(max(seconds, self._silent_names / _MAX_REPEATS_PER_SECOND))
        finally:
            self._silent_names -= 1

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
