"""Send events through the spool to a broker or a monitor, in order and at least once."""

import asyncio
import logging
import math

from monitor.common.endpoint import Endpoint
from monitor.config.sections.credentials import endpoint_for
from monitor.config.sections.probes.delivery import ProbeSection
from monitor.core.errors import UsageError
from monitor.probes.backlog import Backlog
from monitor.probes.spool import Batch, Spool, sync
from monitor.probes.throttled_log import ThrottledLog
from monitor.transport.sender import DeliveryError, Retry, Sender

log = logging.getLogger(__name__)

# Small enough to cross a slow line within the sender's time-out.
_MESSAGE_BYTES = 2**17
_MEMORY_BYTES = 4 * 2**20
_SYNC_SECONDS = 5
_REFUSED_RETRY_SECONDS = 30
_UNREADABLE_RETRY_SECONDS = 1


def endpoint_of(section: ProbeSection) -> Endpoint:
    """Return the destination, with its secrets read. Raises UsageError."""
    if not section.url:
        raise UsageError("the events have no destination; give --mqtt or --http, or set probe.url")
    return endpoint_for(section.url, section, section.ca_file)


class Outbox:
    """If the spool cannot be written, new events wait in memory and are sent after the spool's."""

    def __init__(self, spool: Spool, throttled_log: ThrottledLog) -> None:
        self.spool = spool
        self.memory = Backlog(_MEMORY_BYTES, "the spool cannot be written", throttled_log)
        self.delivered = self.rejected = 0
        self.is_connected = False
        self.emptied = asyncio.Event()
        self._throttled_log = throttled_log
        self._from_memory = b""
        self._last_error = ""

    def add(self, batch: bytes) -> None:
        memory = self.memory
        memory.add(batch)
        self.emptied.clear()
        try:
            while memory.batches:
                self.spool.append(memory.batches[0])
                memory.take(0)
        except OSError as error:
            self._throttled_log.warn(
                "disk",
                "cannot write to the spool in %s: %s; events wait in memory",
                self.spool.directory,
                error.strerror,
            )

    def sender_for(self, section: ProbeSection) -> Sender:
        """Return a sender, and import only the library that it needs. Raises UsageError."""
        endpoint = endpoint_of(section)
        retry = Retry(math.inf, notify=self._cannot_deliver)
        if endpoint.is_mqtt:
            from monitor.transport.mqtt import MqttSender

            return MqttSender(endpoint, section.topic, retry)
        from monitor.transport.http import HttpSender

        return HttpSender(endpoint, retry)

    async def publish(self, sender: Sender) -> None:
        async with sender:
            while True:
                self.memory.filled.clear()
                if not self._from_memory and (batch := await self._oldest()):
                    await self._send(sender, batch.payload)
                    self.spool.acknowledge(batch)
                elif payload := self._from_memory or self.memory.take(_MESSAGE_BYTES):
                    self._from_memory = payload
                    await self._send(sender, payload)
                    self._from_memory = b""
                else:
                    self.emptied.set()
                    await self.memory.filled.wait()

    async def keep_synced(self) -> None:
        """Sync undelivered events to disk. Skipping delivered ones reduces wear on flash memory."""
        while True:
            await asyncio.sleep(_SYNC_SECONDS)
            if paths := self.spool.take_unsynced():
                await asyncio.to_thread(sync, paths)

    async def _oldest(self) -> Batch | None:
        while True:
            try:
                return self.spool.peek(_MESSAGE_BYTES)
            except OSError as error:
                self._cannot_deliver(f"cannot read {self.spool.directory}: {error.strerror}")
                await asyncio.sleep(_UNREADABLE_RETRY_SECONDS)

    async def _send(self, sender: Sender, payload: bytes) -> None:
        while True:
            try:
                delivery = await sender.send(payload)
                break
            except DeliveryError as error:
                # An operator must fix this, for example a wrong token. Keep the events until then.
                self._cannot_deliver(str(error))
                await asyncio.sleep(_REFUSED_RETRY_SECONDS)
        if not self.is_connected:
            self.is_connected = True
            self._last_error = ""
            log.info("delivering to %s", sender.endpoint.url)
        self.delivered += delivery.accepted
        self.rejected += delivery.rejected
        for rejection in delivery.rejections[:1]:
            self._throttled_log.warn(
                "rejected",
                "the monitor rejected %d events: %s",
                delivery.rejected,
                rejection.message,
            )

    def _cannot_deliver(self, cause: str) -> None:
        self.is_connected = False
        if cause != self._last_error:
            self._last_error = cause
            log.warning("%s; events wait in the spool", cause)
