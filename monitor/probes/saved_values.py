"""A small JSON file with what the probes have learned, and need again after a restart."""

import asyncio
import json
import logging
import os
import threading
from pathlib import Path

import msgspec

log = logging.getLogger(__name__)

# Changes are collected for this long, so that thousands of values cause one write.
_SAVE_DELAY_SECONDS = 1
_SAVE_RETRY_SECONDS = 300


class SavedValues:
    """A text for each key. Without a path, it is kept only in memory.

    `effect` tells the log's reader what happens without the file.
    """

    def __init__(self, path: Path | None, effect: str) -> None:
        self._path, self._effect = path, effect
        self._loaded = self._load()
        # Only the keys that this process has used are saved, so removed probes leave the file.
        self._used: dict[str, str] = {}
        self._has_changed = asyncio.Event()
        self._is_saved = True
        self._writing = threading.Lock()

    def _get(self, key: str) -> str | None:
        if key in self._loaded:
            self._used.setdefault(key, self._loaded[key])
        return self._used.get(key)

    def _put(self, key: str, value: str) -> None:
        if self._used.get(key) != value:
            self._used[key] = value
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
        """Write the file if a value has changed. Return whether the file is up to date."""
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
                log.warning("cannot write %s: %s; %s", self._path, error.strerror, self._effect)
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
            log.warning("ignoring %s: %s; %s", self._path, error, self._effect)
            return {}
