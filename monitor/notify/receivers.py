"""The receivers of the configuration, with their URLs read and checked."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b

import msgspec

from monitor.config.sections.notify import NotifyEntry, Topic
from monitor.core.errors import UsageError
from monitor.notify import webhook
from monitor.notify.apprise_sender import check_apprise_url, send_in_background

_PASSWORD = re.compile(r":[^/@]*@|[?&]pass(word)?=[^&]*")


@dataclass
class Receiver:
    """One URL, with all the entries that have it.

    `key` identifies it in the store, also if the entries are reordered. `name` is for people.
    """

    key: str
    name: str
    kind: str
    url: str = field(repr=False)
    entries: list[NotifyEntry] = field(default_factory=list)

    def wants(self, topic: Topic, labels: Mapping[str, str]) -> bool:
        return any(topic in each.about and each.matches(labels) for each in self.entries)

    def has_topic(self, topic: Topic) -> bool:
        return any(topic in each.about for each in self.entries)

    @property
    def sees_all_names(self) -> bool:
        return not all(each.labels for each in self.entries)

    async def send(self, message: bytes) -> None:
        """Send a message from `messages.compose`. Raises DeliveryError."""
        if self.kind == "apprise":
            subject, body = msgspec.json.decode(message, type=tuple[str, str])
            await send_in_background(self.url, subject, body)
        else:
            await webhook.call(self.url, None if self.kind == "heartbeat" else message)


def read_receivers(entries: Sequence[NotifyEntry]) -> list[Receiver]:
    """Read the secrets, and load Apprise if an entry needs it. Raises UsageError."""
    found: dict[str, Receiver] = {}
    for index, entry in enumerate(entries):
        try:
            url = entry.url.read()
            if entry.apprise:
                check_apprise_url(url)
        except UsageError as error:
            raise UsageError(f"notify[{index}].{entry.kind}: {error}") from None
        key = _key(entry)
        while key in found and found[key].url != url:  # they differ only in the password
            key += "+"
        name = entry.name or f"notify[{index}]"
        found.setdefault(key, Receiver(key, name, entry.kind, url)).entries.append(entry)
    return list(found.values())


def check_receivers(entries: Sequence[NotifyEntry]) -> list[str]:
    """Raise UsageError as `read_receivers` does, but only warn of a secret that cannot be read.

    The user who checks a configuration often has less access than the daemon.
    """
    warnings = []
    for index, entry in enumerate(entries):
        place = f"notify[{index}].{entry.kind}"
        try:
            url = entry.url.read()
        except UsageError as error:
            warnings.append(f"{place}: {error}")
            url = "json://localhost"
        try:
            if entry.apprise:
                check_apprise_url(url)
        except UsageError as error:
            raise UsageError(f"{place}: {error}") from None
    return warnings


def _key(entry: NotifyEntry) -> str:
    if entry.name:
        return f"{entry.kind}:{entry.name}"
    url = entry.url
    # A weak password could be found from its hash, so it is left out.
    source = repr((url.file, url.variable, _PASSWORD.sub("", url.text or "")))
    return f"{entry.kind}#{blake2b(source.encode(), digest_size=6).hexdigest()}"
