"""Test packets, and the sockets on which they wait for a reply."""

import asyncio
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from monitor.probes.addresses import Address

WAITING, ANSWERED, LOST, UNKNOWN = range(4)
TIMEOUT = "timeout"


class Attempt:
    """One test packet. Its state is UNKNOWN if the result is no evidence about the link."""

    __slots__ = (
        "channel",
        "count",
        "deadline",
        "delays",
        "failure_reason",
        "host",
        "on_answer",
        "rtt",
        "state",
        "time",
        "token",
    )

    def __init__(self, time: float, host: str, on_answer: Callable[[], None]) -> None:
        self.time = self.deadline = time
        self.host = host
        self.on_answer = on_answer
        self.state = WAITING
        # It matters only if the attempt is lost.
        self.failure_reason = TIMEOUT
        self.channel: Channel | None = None
        self.token = b""
        self.rtt = 0.0
        # How many replies the reflector had sent before this one, if it counts them.
        self.count: int | None = None
        # The forward and the reverse delay in seconds, if the clocks of both ends are synchronised.
        self.delays: tuple[float, float] | None = None


class Channel(ABC):
    """A socket. It closes when no flow holds it and no attempt waits on it."""

    def __init__(self, sock: socket.socket) -> None:
        self.socket = sock
        self.waiting: dict[bytes, Attempt] = {}
        self._holders = 0
        self._loop = asyncio.get_running_loop()

    @property
    def is_open(self) -> bool:
        return self.socket.fileno() >= 0

    @abstractmethod
    def drain(self) -> None:
        """Read the replies that have arrived."""

    def hold(self) -> None:
        self._holders += 1

    def release(self) -> None:
        self._holders -= 1
        if not (self._holders or self.waiting):
            self.close()

    def expect(self, attempt: Attempt, deadline: float) -> None:
        """Wait for the reply to an attempt that was sent on this channel."""
        attempt.channel, attempt.deadline = self, deadline
        self.waiting[attempt.token] = attempt

    def finish(self, attempt: Attempt, state: int) -> None:
        """Give a waiting attempt its result."""
        attempt.state = state
        self.waiting.pop(attempt.token, None)
        if not (self._holders or self.waiting):
            self.close()

    def close(self) -> None:
        for attempt in self.waiting.values():
            attempt.state = UNKNOWN
        self.waiting.clear()
        if self.is_open:
            self._loop.remove_reader(self.socket)
            self._loop.remove_writer(self.socket)
            self.socket.close()


class Flow(Protocol):
    """Sends the packets of one target.

    A NAT router or a load balancer recognises a flow by its ICMP identifier or its source port. It
    keeps the flow's path while packets arrive, even if that path has failed.
    """

    def send(self, attempt: Attempt, address: Address) -> Channel:
        """Give the attempt its token, and send it. Raises OSError or AvailmonError."""

    def renew(self, address: Address) -> None:
        """Try a new identifier or port, because the target is silent. Raises like `send`."""

    def close(self) -> None: ...
