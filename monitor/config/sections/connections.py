"""The `defaults` and `connections` sections, and the keys that services share with them."""

import re
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator
from typing_extensions import TypedDict

from monitor.config.parsing.values import Block, Flag, Items, Name, NonEmptyText, Shared, parse_flag
from monitor.config.sections.cost import CostKeys
from monitor.config.sections.objective import ObjectiveKeys
from monitor.config.sections.rules import RuleKeys
from monitor.config.sections.schedule import ServiceHours
from monitor.core.accounting.globs import GlobSet

_LABEL_NAME = re.compile(r"(?!__)[a-zA-Z_][a-zA-Z0-9_]*")
RESERVED_LABELS = ("connection", "kind", "window")
# Brackets around one character or a colon are common in real names, such as `port[1]` and
# `[2001:db8::1]:443`, and are rare in globs. So they alone do not make a key a glob.
_LOOKS_LIKE_GLOB = re.compile(r"[*?]|\[[^]:]{2,}\]")
_WILDCARDS = re.compile(r"[*?]|\[!?+\]?+[^]]*\]")


def check_label_name(name: str) -> str:
    if not _LABEL_NAME.fullmatch(name):
        raise ValueError(
            "is not a Prometheus label name; use a-z, A-Z, 0-9 and _, "
            "and do not start with a digit or __"
        )
    if name in RESERVED_LABELS:
        raise ValueError("is a label that availmon sets itself; choose another name")
    return name


LabelName = Annotated[NonEmptyText, AfterValidator(check_label_name)]


class AccountingKeys(TypedDict, total=False):
    # None removes a label that `defaults` sets.
    labels: Shared[Block[dict[LabelName, NonEmptyText | None]]]
    objective: Shared[Block[ObjectiveKeys]]
    cost: Shared[Block[CostKeys]]
    service_hours: Shared[Items[ServiceHours]]


class ConnectionKeys(RuleKeys, AccountingKeys, total=False):
    depends_on: Shared[Items[Name]]


class EntryKeys(ConnectionKeys, total=False):
    """An entry under `connections`."""

    # Whether the entry's key is a glob or a name. By default, its characters decide.
    glob: Flag


def looks_like_glob(key: str) -> bool:
    return bool(_LOOKS_LIKE_GLOB.search(key))


def _is_glob(key: str, entry: object) -> bool:
    """`entry` may be unvalidated."""
    if isinstance(entry, Mapping) and "glob" in entry:
        with suppress(ValueError):
            return parse_flag(entry["glob"])
    return looks_like_glob(key)


def _specificity(glob: str) -> tuple[int, int, str]:
    # The order in the file cannot decide, because the stored configuration has sorted keys.
    return len(_WILDCARDS.sub("", glob)), len(_WILDCARDS.sub("?", glob.replace("*", ""))), glob


class Entries:
    """Finds the entries under `connections` that apply to a name.

    `members` are the connections that services and groups name. Each is a configured connection,
    and a key that equals one of them is never a glob. `dependencies` are configured too.
    """

    def __init__(
        self,
        entries: Mapping[str, EntryKeys],
        members: Iterable[str] = (),
        dependencies: Iterable[str] = (),
    ) -> None:
        self.written = entries
        named = dict.fromkeys(members, EntryKeys())
        self.globs = {
            key: entry
            for key, entry in entries.items()
            if _is_glob(key, entry) and key not in named
        }
        named |= dict.fromkeys(dependencies, EntryKeys())
        self.named: Mapping[str, EntryKeys] = entries
        if self.globs or any(name not in entries for name in named):
            self.named = named | {key: entries[key] for key in entries if key not in self.globs}
        self._glob_set = GlobSet(self.globs)
        self._layers_of: dict[tuple[str, ...], tuple[EntryKeys, ...]] = {}

    def layers(self, name: str) -> tuple[EntryKeys, ...]:
        """Return the entries that apply to a name. A later one overrides an earlier one."""
        # A connection whose name equals a glob has that entry as its own.
        own = self.written.get(name)
        return (*self.matching_globs(name), own) if own else self.matching_globs(name)

    def matching_globs(self, name: str) -> tuple[EntryKeys, ...]:
        """Return the entries of the globs that match a name, with the most specific one last."""
        if not self.globs:
            return ()
        globs = self._glob_set.matching(name)
        if globs not in self._layers_of:
            ordered = sorted(globs, key=_specificity)
            self._layers_of[globs] = tuple(self.globs[glob] for glob in ordered)
        return self._layers_of[globs]


class WrittenNames(Container[str]):
    """The names that have an entry or match a glob, according to the unvalidated section."""

    def __init__(self, connections: object) -> None:
        written = connections if isinstance(connections, Mapping) else {}
        self.keys = set(map(str, written))
        self._globs = GlobSet(str(key) for key in written if _is_glob(str(key), written[key]))

    def __contains__(self, name: object) -> bool:
        return name in self.keys or bool(self._globs.matching(str(name)))
