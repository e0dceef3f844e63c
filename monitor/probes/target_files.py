"""Add the targets from `target_files` to the configuration, and follow changes of those files."""

import asyncio
import glob
import logging
import os
import threading
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import TypeAlias

from monitor.config import Config
from monitor.config.parsing.problems import ConfigError
from monitor.config.sections.probes import Probe, check_probes
from monitor.config.sections.target_files import TargetSource
from monitor.config.targets import Target, load_targets
from monitor.core.text import printable
from monitor.probes.interface import Sample
from monitor.probes.settings import replaced, with_probes

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
# A part of a YAML file is often valid YAML. One that ends within a line is read only after it has
# been unchanged for this many polls.
_POLLS_FOR_OPEN_LINE = 10
# Some programs delete a file before they write it again.
_POLLS_FOR_DELETION = 3
_POLLS_BEFORE_RETRY = 30
_MAX_LOGGED_LINES = 5
_FAILING_HELP = "Number of target files that are invalid, unreadable or missing."

# What changes when a file is written or replaced. None if the file cannot be found.
_Version: TypeAlias = tuple[int, int, int, int] | None


def _version_of(path: Path) -> _Version:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _ends_within_a_line(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read(1) not in b"\n]"
    except OSError:
        return False


def _paths_of(source: TargetSource) -> Iterator[Path]:
    for pattern in source.files:
        if glob.has_magic(str(pattern)) and not pattern.is_file():
            yield from filter(os.path.isfile, map(Path, sorted(glob.glob(str(pattern)))))  # noqa: PTH207
        else:
            yield pattern


@dataclass
class _File:
    # The last good targets.
    targets: list[Target] = field(default_factory=list)
    error: str = ""
    is_read: bool = False
    version: _Version = None
    unchanged_polls: int = 0
    # The number of polls in a row in which no glob has matched the file.
    unlisted_polls: int = 0

    def poll(self, path: Path, source: TargetSource, *, wait: bool) -> bool:
        """Read the file if it has changed, and return whether it was read.

        With `wait`, it is read only once it has stopped changing.
        """
        version = _version_of(path)
        self.unchanged_polls += 1
        if version != self.version:
            self.version, self.unchanged_polls, self.is_read = version, 0, False
        if self.is_read:
            return False
        is_regular = os.path.isfile(path)  # noqa: PTH113 (it raises no error)
        polls = _POLLS_FOR_OPEN_LINE if is_regular and _ends_within_a_line(path) else 1
        if wait and self.unchanged_polls < polls:
            return False
        try:
            if version and not is_regular:
                raise ConfigError(f"{path}: is not a regular file; give a file or a glob of files")
            targets = load_targets(path, source)
        except ConfigError as error:
            self.error = str(error)
        else:
            if wait and _version_of(path) != version:
                return False
            self.targets, self.error = targets, ""
        self.is_read = True
        return True


class TargetFiles:
    """Remembers the last good targets of each file, also over reloads of the configuration."""

    def __init__(
        self, load: Callable[[], Config], warn: Callable[[str], None] | None = None
    ) -> None:
        self._load = load
        self._warn = warn or _log_warning
        # The files of each source, by its globs and its template.
        self._files: dict[str, dict[Path, _File]] = {}
        # The configuration that is in effect, without its targets.
        self._running = Config()
        # The last configuration that was loaded, without and with its targets.
        self._loaded = self._running, self._running
        # Whether `load` has read changed targets that are not in effect yet.
        self._has_unused_change = False
        self._warned: set[str] = set()
        self._lock = threading.Lock()

    def load(self) -> Config:
        """Load the configuration, with its targets. Raises AvailmonError."""
        loaded = self._load()
        with self._lock:
            self._has_unused_change |= self._poll(loaded, is_reload=True)
            self._loaded = loaded, self._expanded(loaded)
            return self._loaded[1]

    def expand(self) -> Config:
        """Return the configuration that is in effect, with the latest targets."""
        with self._lock:
            return self._expanded(self._running)

    def confirm(self, config: Config) -> None:
        """Note that a result of `load` or `expand` has taken effect."""
        if config is not self._loaded[1]:
            return
        self._running, self._has_unused_change = self._loaded[0], False
        keys = set(map(_key, self._running.target_files))
        self._files = {key: files for key, files in list(self._files.items()) if key in keys}

    def errors(self) -> list[str]:
        by_source = list(self._files.values())
        return [file.error for files in by_source for file in list(files.values()) if file.error]

    def metrics(self) -> list[Sample]:
        if not self._running.target_files:
            return []
        return [Sample("target_files_failing", _FAILING_HELP, len(self.errors()))]

    def poll(self) -> bool:
        """Look for changed files, and return whether the targets have changed."""
        with self._lock:
            had_change, self._has_unused_change = self._has_unused_change, False
            return self._poll(self._running, is_reload=False) or had_change

    async def follow(self, apply: Callable[[], Awaitable[bool]]) -> None:
        """Call `apply` after each change. It uses `expand`, and returns whether it succeeded."""
        polls_until_retry = -1
        while True:
            await asyncio.sleep(POLL_SECONDS)
            polls_until_retry -= 1
            if not self._running.target_files:
                continue
            has_changed = await asyncio.to_thread(self.poll)
            if has_changed or polls_until_retry == 0:
                polls_until_retry = -1 if await apply() else _POLLS_BEFORE_RETRY

    def _poll(self, config: Config, *, is_reload: bool) -> bool:
        has_changed = False
        for source in config.target_files:
            files = self._files.setdefault(_key(source), {})
            listed = dict.fromkeys(_paths_of(source))
            if is_reload and not listed:
                self._warn(f"no target file matches {', '.join(map(str, source.files))}")
            for path in listed | files:
                if path not in listed:
                    files[path].unlisted_polls += 1
                    if files[path].unlisted_polls >= _POLLS_FOR_DELETION:
                        has_changed |= bool(files.pop(path).targets)
                    continue
                # A reload may come while a file is being written. It waits, as a poll does.
                wait = not is_reload or path in files
                file = files.setdefault(path, _File())
                before, file.unlisted_polls = file.targets, 0
                if file.poll(path, source, wait=wait) and file.error:
                    self._warn(file.error + _kept(file.targets))
                has_changed |= file.targets is not before and file.targets != before
        return has_changed

    def _targets(self, config: Config) -> Iterator[tuple[TargetSource, Path, Target]]:
        for source in config.target_files:
            files = self._files.get(_key(source), {})
            # If a file was renamed and edited, its new targets come before its old ones.
            for path in sorted(files, key=lambda path: (files[path].unlisted_polls, path)):
                yield from ((source, path, target) for target in files[path].targets)

    def _expanded(self, config: Config) -> Config:
        if not config.target_files:
            return config
        connections = dict(config.connections)
        probes_of: dict[str, list[Probe]] = {}
        for probe in config.probes:
            probes_of.setdefault(probe.name, []).append(probe)
        unmeasured: set[int] = set()
        skipped: dict[str, None] = {}
        # A syslog probe is checked against its poll, so the polls come first.
        targets = sorted(self._targets(config), key=lambda each: bool(each[2].probe.syslog))
        for source, path, (probe, labels) in targets:
            name = probe.name
            try:
                if name in config.services or name in config.groups:
                    raise ValueError(f"{name!r} is a service or group; give it another connection")
                if probe not in (others := probes_of.setdefault(name, [])):
                    check_probes((*others, probe))
                    others.append(probe)
                    if not source.measure:
                        unmeasured.add(id(probe))
            except ValueError as error:
                skipped[f"{path}: a target is skipped: {error}"] = None
                continue
            if labels:
                entry = connections.get(name, {})
                connections[name] = {**entry, "labels": {**labels, **entry.get("labels", {})}}
        if new := [warning for warning in skipped if warning not in self._warned]:
            self._warn("\n".join(new))
        self._warned = set(skipped)
        written = [probe for probes in probes_of.values() for probe in probes]
        try:
            probes = check_probes(tuple(written))
        except ValueError as error:
            raise ConfigError(f"target_files: {error}") from None
        # A probe that runs elsewhere still gives its connection its rules.
        expanded = with_probes(replaced(config, probes=probes, connections=connections))
        is_measured = (id(probe) not in unmeasured for probe in written)
        return replaced(expanded, probes=tuple(compress(probes, is_measured)))


def _key(source: TargetSource) -> str:
    return repr((source.files, source.probe))


def _kept(targets: list[Target]) -> str:
    return f"\nthe last good targets of this file stay in use ({len(targets)})" if targets else ""


def _log_warning(message: str) -> None:
    lines = message.splitlines()
    if len(lines) > _MAX_LOGGED_LINES + 1:
        more = f"and {len(lines) - _MAX_LOGGED_LINES - 1} more; `availmon check` lists them"
        lines[_MAX_LOGGED_LINES:-1] = [more]
    for line in lines:
        log.warning("%s", printable(line))
