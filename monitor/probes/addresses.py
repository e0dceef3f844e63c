"""Socket addresses, and the file that keeps the last address of each host name over a restart."""

import asyncio
import json
import logging
import os
import socket
import threading
from pathlib import Path
from typing import Any, TypeAlias

import msgspec

log = logging.getLogger(__name__)

# An address of the socket module: two items for IPv4, and four for IPv6.
Address: TypeAlias = tuple[Any, ...]

FILE_NAME = "addresses.json"
# Changes are collected for this long, so that thousands of names cause one write.
_SAVE_DELAY_SECONDS = 1
_SAVE_RETRY_SECONDS = 300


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


class LastAddresses:
    """The last address for each key. Without a directory, it is kept only in memory."""

    def __init__(self, directory: Path | None = None) -> None:
        self._path = directory / FILE_NAME if directory else None
        self._loaded = self._load()
        # Only the keys that this process has used are saved, so removed probes leave the file.
        self._used: dict[str, str] = {}
        self._has_changed = asyncio.Event()
        self._is_saved = True
        self._writing = threading.Lock()

    def get(self, key: str, port: int) -> Address | None:
        if key in self._loaded:
            self._used.setdefault(key, self._loaded[key])
        return literal(self._used[key], port) if key in self._used else None

    def put(self, key: str, address: Address) -> None:
        # A link-local address needs an interface index, which may differ after a restart.
        has_scope = len(address) > 2 and address[3]
        if not has_scope and self._used.get(key) != address[0]:
            self._used[key] = address[0]
            self._is_saved = False
            self._has_changed.set()

    async def keep_saved(self) -> None:
        while True:
            await self._has_changed.wait()
            await asyncio.sleep(_SAVE_DELAY_SECONDS)
            self._has_changed.clear()
            if not await asyncio.to_thread(self.save):
                await asyncio.sleep(_SAVE_RETRY_SECONDS)
                self._has_changed.set()

    def save(self) -> bool:
        """Write the file if an address has changed. Return whether the file is up to date."""
        with self._writing:
            if self._is_saved or self._path is None:
                return True
            self._is_saved = True
            temporary = self._path.with_suffix(".new")
            try:
                with temporary.open("w", encoding="utf-8") as file:
                    file.write(json.dumps(self._used.copy(), indent=0))
                    file.flush()
                    os.fsync(file.fileno())
                temporary.replace(self._path)
            except OSError as error:
                self._is_saved = False
                log.warning(
                    "cannot write %s: %s; after a restart, host names must be resolved again",
                    self._path,
                    error.strerror,
                )
                return False
            return True

    def _load(self) -> dict[str, str]:
        if self._path is None:
            return {}
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=dict[str, str])
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.warning("ignoring the last known addresses in %s: %s", self._path, error)
            return {}
