"""Replaces hidden names in texts, and in all the texts of a plain value such as a report."""

import dataclasses
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cache
from typing import Any, TypeVar, cast

import msgspec

T = TypeVar("T")

# A name is found only between words. Scripts without spaces have a possible edge at each letter.
_WORD = re.compile(r"[0-9A-Za-z\u00c0-\u052f]+|.", re.DOTALL)
_NUMBER_BEFORE, _NUMBER_AFTER = re.compile(r"[0-9][-:.,]"), re.compile(r"[-:.,][0-9]")
# The values of these fields are availmon's own words, even if a connection has the same name.
_FIXED_FIELDS = frozenset(
    {
        *("kind", "type", "mode", "direction", "event_types", "criteria", "rules", "details"),
        *("timezone", "currency", "source", "responsible", "days", "verdict"),
    }
)
# The keys of these mappings are no names either.
_FIXED_KEYS = ("fields", "labels", "quality")
_HIDDEN = re.compile(r"\(hidden [0-9]+\)")


class Mask:
    """Each hidden name becomes `(hidden 1)`, `(hidden 2)` and so on, in the order of first use.

    `words` must have the visible names too, because a hidden name can be a part of one.
    """

    def __init__(self, words: Collection[str], is_hidden: Callable[[str], bool]) -> None:
        self._words, self._is_hidden = words, cache(is_hidden)
        self._lengths = sorted(set(map(len, words)) - {0}, reverse=True)
        self._numbers: dict[str, int] = {}
        self._texts: dict[str, str] = {}

    def except_for(self, is_shown: Callable[[str], bool]) -> "Mask":
        return Mask(self._words, lambda word: not is_shown(word) and self._is_hidden(word))

    def words_in(self, texts: Iterable[str]) -> set[str]:
        return {text[start:end] for text in texts for start, end in self._find(text)}

    def is_shown_as(self, text: str, shown: str) -> bool:
        """Return whether `shown` is the text with its names hidden, under any numbers."""
        return _HIDDEN.split(self.text(text)) == _HIDDEN.split(shown)

    def text(self, text: str) -> str:
        if text not in self._texts:
            parts, position = [], 0
            for start, end in self._find(text):
                if self._is_hidden(word := text[start:end]):
                    number = self._numbers.setdefault(word, len(self._numbers) + 1)
                    parts += [text[position:start], f"(hidden {number})"]
                    position = end
            self._texts[text] = "".join(parts) + text[position:]
        return self._texts[text]

    def value(self, value: T, *, with_keys: bool = True) -> T:
        """Return the same object if it has nothing to hide. Shared parts stay shared."""
        copies: dict[int, tuple[object, object]] = {}

        def masked(item: Any, field: object = None) -> Any:
            if type(item) is str:
                return item if field in _FIXED_FIELDS else self.text(item)
            if item is None or isinstance(item, int | float) or field in _FIXED_FIELDS:
                return item
            if id(item) in copies:
                return copies[id(item)][1]
            copy = copied(item, field)
            if copy is not item:
                copies[id(item)] = item, copy
            return copy

        def changes(item: Any, fields: Iterable[str]) -> dict[str, Any]:
            pairs = ((key, old, masked(old, key)) for key in fields for old in [getattr(item, key)])
            return {key: new for key, old, new in pairs if not _is_same(old, new)}

        def copied(item: Any, field: object) -> Any:
            if isinstance(item, tuple) and hasattr(item, "_fields"):
                found = changes(item, item._fields)
                return cast(Any, item)._replace(**found) if found else item
            if isinstance(item, list | tuple | set | frozenset):
                items = [masked(each) for each in item]
                return item if all(map(_is_same, item, items)) else type(item)(items)
            if isinstance(item, Mapping):
                has_names = with_keys and field not in _FIXED_KEYS
                keys = [masked(key) if has_names else key for key in item]
                is_fields = not has_names and field != "labels"
                values = [masked(each, key if is_fields else None) for key, each in item.items()]
                is_same = all(map(_is_same, [*item, *item.values()], keys + values))
                return item if is_same else dict(zip(keys, values, strict=True))
            if isinstance(item, msgspec.Struct):
                found = changes(item, item.__struct_fields__)
                return msgspec.structs.replace(item, **found) if found else item
            if dataclasses.is_dataclass(item) and not isinstance(item, type):
                found = changes(item, (each.name for each in dataclasses.fields(item) if each.init))
                return dataclasses.replace(item, **found) if found else item
            return item

        return cast(T, masked(value))

    def _find(self, text: str) -> Iterator[tuple[int, int]]:
        """Yield the start and the end of each name. The longest one wins."""
        starts = [each.start() for each in _WORD.finditer(text)]
        ends, position = {*starts, len(text)}, 0
        for start in starts:
            for length in self._lengths if start >= position else ():
                end = start + length
                if end in ends and text[start:end] in self._words and _is_whole(text, start, end):
                    yield start, end
                    position = end
                    break


def _is_same(old: object, new: object) -> bool:
    return old is new or (type(old) is str and old == new)


def _is_whole(text: str, start: int, end: int) -> bool:
    """A name of digits is not a part of a date, a time or a longer number."""
    return not text[start:end].isdigit() or not (
        _NUMBER_BEFORE.fullmatch(text, max(0, start - 2), start) or _NUMBER_AFTER.match(text, end)
    )
