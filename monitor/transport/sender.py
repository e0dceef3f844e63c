"""The base of the MQTT and HTTP senders: send, wait for the acknowledgement, and retry.

A message whose acknowledgement was lost is sent twice. The monitor counts an event once, provided
that it carries its `time`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from monitor.common.clock import Clock
from monitor.common.endpoint import Endpoint, ssl_context
from monitor.core.errors import AvailmonError
from monitor.inputs.payloads.native import Rejection

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 5.0


class DeliveryError(AvailmonError):
    """The message was not acknowledged. A retry will not help, except for the subclasses."""


class TemporaryError(DeliveryError):
    """The server is unreachable or busy. `retry_after` is the pause it asked for, in seconds."""

    def __init__(self, message: str, retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class TooLargeError(DeliveryError):
    """The message exceeds a size limit. A smaller one may be accepted."""


class Delivery(NamedTuple):
    """The result of sending one message. Only HTTP reports the monitor's rejections.

    Each of the `rejections` has its line in the payload. There may be fewer than `rejected`.
    """

    accepted: int
    rejected: int = 0
    rejections: tuple[Rejection, ...] = ()


@dataclass(frozen=True)
class Retry:
    """How to retry a message.

    Retries end `duration` seconds after the first failure, which may be infinite. Each attempt may
    take `timeout` seconds. `notify` is called with the cause of a failure whenever that changes.
    """

    duration: float = 30
    timeout: float = 30
    notify: Callable[[str], None] = lambda cause: None
    clock: Clock = field(default_factory=Clock)


class Sender(ABC):
    """Connects when first needed, and again after a failure. Sends one message at a time."""

    def __init__(self, endpoint: Endpoint, retry: Retry | None = None) -> None:
        self.endpoint = endpoint
        self._retry = retry or Retry()
        self._tls = ssl_context(endpoint)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._close()

    async def send(self, payload: bytes) -> Delivery:
        """Send JSON Lines without blank lines, and return once all of it is acknowledged.

        After a DeliveryError some of it may have arrived, and the sender can be used again.
        """
        try:
            return await self._send_with_retries(payload)
        except TooLargeError as error:
            lines = payload.splitlines(keepends=True)
            if len(lines) < 2:
                # This event can never be delivered, so reject it and continue with the others.
                return Delivery(0, 1, (Rejection(1, "too_large", str(error)),))
        half = len(lines) // 2
        first = await self.send(b"".join(lines[:half]))
        second = await self.send(b"".join(lines[half:]))
        moved = (each._replace(position=each.position + half) for each in second.rejections)
        return Delivery(
            first.accepted + second.accepted,
            first.rejected + second.rejected,
            (*first.rejections, *moved),
        )

    async def _send_with_retries(self, payload: bytes) -> Delivery:
        clock, duration = self._retry.clock, self._retry.duration
        deadline = None
        last_error = None
        pause = _FIRST_PAUSE
        while True:
            try:
                return await self._send_once(payload)
            except TemporaryError as error:
                now = clock.monotonic()
                deadline = now + duration if deadline is None else deadline
                if now >= deadline:
                    raise TemporaryError(f"{error} (tried for {duration:g} s)") from None
                if now + error.retry_after > deadline:
                    raise TemporaryError(
                        f"{error} (the server asks for a pause of {error.retry_after:.0f} s, "
                        f"but retries end after {duration:g} s)",
                        error.retry_after,
                    ) from None
                if str(error) != last_error:
                    self._retry.notify(last_error := str(error))
                await clock.sleep(max(min(pause, deadline - now), error.retry_after))
                pause = min(2 * pause, _LONGEST_PAUSE)

    @abstractmethod
    async def _send_once(self, payload: bytes) -> Delivery: ...

    @abstractmethod
    async def _close(self) -> None: ...
