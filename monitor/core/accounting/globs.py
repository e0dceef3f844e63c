"""Matches a name against many glob patterns at once."""

import re
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase, translate
from typing import TypeAlias

# A run of stars, a character class as `fnmatch` reads it, or one character.
_TOKEN = re.compile(r"\*+|\[!?+\]?+[^]]*\]|.", re.DOTALL)
_WILDCARD = re.compile(r"[*?[]")
# The cache of moves is emptied when it holds this many positions.
_MAX_CACHED_POSITIONS = 200_000

_Positions: TypeAlias = frozenset[int]


def is_glob(pattern: str) -> bool:
    return bool(_WILDCARD.search(pattern))


def literal_prefix(pattern: str) -> str:
    """Return the text with which every name that matches the pattern starts."""
    return _WILDCARD.split(pattern, 1)[0]


def common_name(one: str, other: str) -> str | None:
    """Return a name that matches both patterns, or None if there is none."""
    left, right = _TOKEN.findall(one), _TOKEN.findall(other)
    # For each pair of positions that some text reaches in the two patterns: that text.
    reached, pending = {(0, 0): ""}, [(0, 0)]
    for i, j in pending:
        a, b, text = "".join(left[i : i + 1]), "".join(right[j : j + 1]), reached[i, j]
        if not a and not b:
            return text or "x"
        a_stays, b_stays = a.startswith("*"), b.startswith("*")
        moves = [((i + 1, j), "")] * a_stays + [((i, j + 1), "")] * b_stays
        if a and b and (character := _common_character(a, b)):
            moves.append(((i + (not a_stays), j + (not b_stays)), character))
        for positions, added in moves:
            if positions not in reached:
                reached[positions] = text + added
                pending.append(positions)
    return None


def _common_character(one: str, other: str) -> str | None:
    # Two sets of characters can only begin to overlap at or next to a character that they name.
    codes = (ord(each) + step for step in (0, 1, -1) for each in "x" + one + other)
    candidates = (chr(code) for code in codes if 0 < code <= 0x10FFFF)
    return next((c for c in candidates if fnmatchcase(c, one) and fnmatchcase(c, other)), None)


class GlobSet:
    """Gives the same answers as `fnmatchcase`, but reads each name only once.

    The patterns form a tree of tokens, in which patterns that begin alike share their positions. A
    name moves through that tree one character at a time, and can be at several positions at once.
    Each move is cached. So patterns that a name does not match add almost nothing to its cost.
    """

    def __init__(self, patterns: Iterable[str] = ()) -> None:
        # The position that follows a position and a token. Position 0 is the start.
        self._next: dict[tuple[int, str], int] = {}
        self._after_star: set[int] = set()
        self._classes: dict[int, list[tuple[Callable[[str], object], int]]] = {}
        self._ending_at: dict[int, list[str]] = {}
        self._moves: dict[tuple[_Positions, str], _Positions] = {}
        self._matches: dict[_Positions, tuple[str, ...]] = {}
        self._cached_positions = 0
        self._start: _Positions = frozenset()
        for pattern in patterns:
            self.add(pattern)

    def add(self, pattern: str) -> None:
        position = 0
        for text in _TOKEN.findall(pattern):
            token = "*" if text[0] == "*" else text
            if (position, token) not in self._next:
                new = self._next[position, token] = len(self._next) + 1
                if token == "*":
                    self._after_star.add(new)
                elif len(token) > 1:
                    accepts = re.compile(translate(token)).match
                    self._classes.setdefault(position, []).append((accepts, new))
            position = self._next[position, token]
        self._ending_at.setdefault(position, []).append(pattern)
        self._start = self._with_empty_stars([0])
        self._clear_cache()

    def matching(self, name: str) -> tuple[str, ...]:
        """Return the patterns that match the name, sorted."""
        if self._cached_positions > _MAX_CACHED_POSITIONS:
            self._clear_cache()
        positions = self._start
        for character in name:
            if not positions:
                return ()
            moved = self._moves.get((positions, character))
            positions = self._move(positions, character) if moved is None else moved
        # Read the cache only once, because another thread may empty it.
        matches = self._matches.get(positions)
        if matches is None:
            found = (each for position in positions for each in self._ending_at.get(position, ()))
            matches = self._matches[positions] = tuple(sorted(found))
        return matches

    def _move(self, positions: _Positions, character: str) -> _Positions:
        reached = [*self._after_star.intersection(positions)]
        for position in positions:
            for token in (character, "?"):
                if following := self._next.get((position, token)):
                    reached.append(following)
            for accepts, following in self._classes.get(position, ()):
                if accepts(character):
                    reached.append(following)
        moved = self._with_empty_stars(reached)
        # The same object is faster to look up than an equal one.
        moved = self._moves[positions, character] = positions if moved == positions else moved
        self._cached_positions += len(moved) + 1
        return moved

    def _with_empty_stars(self, positions: list[int]) -> _Positions:
        """Add the positions that are reached when a star matches no character."""
        skipped = (self._next.get((position, "*")) for position in positions)
        return frozenset([*positions, *filter(None, skipped)])

    def _clear_cache(self) -> None:
        self._moves.clear()
        self._matches.clear()
        self._cached_positions = 0
