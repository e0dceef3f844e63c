"""Read YAML into dicts, lists, text and None.

libyaml is used only as a parser. Scalars stay text (an empty one is "", `null` is None), and the
schema converts them later. YAML 1.1's type guessing therefore does not apply: `no`, `22:00` and
`0100` stay as written. The data is built directly from the parser's events, because a tree of YAML
nodes needs ten times as much memory as the data.
"""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from monitor.config.parsing.problems import KeyPath, Problem

_MAX_DEPTH = 64
_TOO_DEEP = f"is nested over {_MAX_DEPTH} levels deep; use fewer levels"
# Aliases may add _ALIAS_ALLOWANCE values, plus _ALIAS_FACTOR for each value written in the file.
_ALIAS_ALLOWANCE = 100_000
_ALIAS_FACTOR = 100
_CHARACTERS_PER_VALUE = 32
_MAX_SHARED = 10_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = frozenset(("null", "Null", "NULL", "~"))
_CORE = "tag:yaml.org,2002:"
_TAGS = {"!", *(_CORE + tag for tag in ("str", "int", "float", "bool", "null", "map", "seq"))}
# Characters that JSON allows in a string, but libyaml refuses or treats as a line break.
_JSON_ONLY = re.compile(
    r"\\\\|\\u[dD][89abAB]..\\u[dD][c-fC-F]..|[\x7f-\x9f\u2028\u2029\ufffe\uffff]"
)
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
# Curly quotes and invisible spaces from pasted text. They would change a name without any error.
_PASTED = re.compile(
    r"^[\u2018-\u201f].*[\u2018-\u201f]$|^[\xa0\u200b\u202f\ufeff]|[\xa0\u200b\u202f\ufeff]$"
)
_LINE_BREAK = re.compile(r"\r\n?|\n")


class UnreadableError(Exception):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem


class _Anchored(NamedTuple):
    value: Any
    size: int
    height: int


class Document:
    """A parsed YAML file.

    `problems` lists the errors after which parsing could continue. Any other error raises
    UnreadableError.
    """

    def __init__(self, text: str, *, with_lines: bool = False) -> None:
        self.problems: list[Problem] = []
        self.data: Any = None
        # Maps the id() of a dict or list to the line number of each of its keys or indexes.
        self._lines: dict[int, dict[str | int, int]] | None = {} if with_lines else None
        self._first_line = 1
        self._anchors: dict[str, _Anchored] = {}
        self._texts: dict[str, str] = {}
        self._shared_mappings: dict[tuple[object, ...], dict[str, Any]] = {}
        self._path: list[str | int] = []
        self._written = self._aliased = self._deepest = 0
        text = _json_as_yaml(text)
        if control := _UNPRINTABLE.search(text):
            line = len(_LINE_BREAK.findall(text, 0, control.start())) + 1
            message = f"contains the control character U+{ord(control[0]):04X}; remove it"
            raise UnreadableError(Problem((), message, line))
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        try:
            self._read_stream()
        except yaml.MarkedYAMLError as error:
            raise UnreadableError(_syntax_problem(error, text, tuple(self._path))) from None

    def line_of(self, path: KeyPath) -> int:
        """Return the line number of a key, or of its nearest parent if the key is missing."""
        node, line = self.data, self._first_line
        for step in path:
            try:
                node, line = node[step], (self._lines or {})[id(node)][step]
            except (LookupError, TypeError):
                break
        return line

    def _read_stream(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event)
                if value == "":
                    continue
                if self.data is not None:
                    raise self._fatal_error(event, "starts a second document; remove the --- above")
                self.data, self._first_line = value, _line(event)

    def _value(self, event: Any) -> Any:
        self._written += 1
        if type(event) is yaml.AliasEvent:
            return self._alias(event)
        if event.tag is not None and event.tag not in _TAGS:
            message = "has a YAML tag, which is not supported; quote text that starts with !"
            self.problems.append(Problem(tuple(self._path), message, _line(event)))
        if event.anchor is None:
            return self._content(event)
        before, deepest = self._written + self._aliased, self._deepest
        self._deepest = len(self._path)
        self._anchors.pop(event.anchor, None)
        value = self._content(event)
        size = self._written + self._aliased - before + 1
        self._anchors[event.anchor] = _Anchored(value, size, self._deepest - len(self._path))
        self._deepest = max(deepest, self._deepest)
        return value

    def _content(self, event: Any) -> Any:
        if type(event) is yaml.ScalarEvent:
            text = event.value
            if text in _NULLS and not event.style and event.tag in (None, _CORE + "null"):
                return None
            if not text.isascii() and not event.style and _PASTED.search(text):
                message = (
                    "starts or ends with a curly quote or an invisible character; "
                    'type it again, with plain " quotes'
                )
                self.problems.append(Problem(tuple(self._path), message, _line(event)))
            self._written += len(text) // _CHARACTERS_PER_VALUE
            return self._texts.setdefault(text, text)
        self._check_depth(event, 1)
        return self._mapping() if type(event) is yaml.MappingStartEvent else self._sequence()

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._fatal_error(
                event,
                "this alias has no anchor above it, or is inside its own anchor; "
                "define the anchor first, or quote text that starts with *",
            )
        value, size, height = self._anchors[event.anchor]
        self._check_depth(event, height)
        self._aliased += size
        if self._aliased > _ALIAS_ALLOWANCE + _ALIAS_FACTOR * self._written:
            raise self._fatal_error(
                event, "aliases expand to too many values; move the shared keys to defaults"
            )
        return value

    def _check_depth(self, event: Any, levels: int) -> None:
        self._deepest = max(self._deepest, len(self._path) + levels)
        if self._deepest > _MAX_DEPTH:
            raise UnreadableError(Problem(tuple(self._path[:2]), _TOO_DEEP, _line(event)))

    def _sequence(self) -> list[Any]:
        items: list[Any] = []
        lines = self._lines_for(items)
        while type(event := next(self._events)) is not yaml.SequenceEndEvent:
            if lines is not None:
                lines[len(items)] = _line(event)
            self._path.append(len(items))
            items.append(self._value(event))
            self._path.pop()
        return items

    def _mapping(self) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines = self._lines_for(mapping)
        merges = False
        while type(event := next(self._events)) is not yaml.MappingEndEvent:
            key = None if isinstance(event, yaml.CollectionStartEvent) else self._value(event)
            if type(event) is yaml.ScalarEvent:
                key = event.value if key is None else key
                merges |= key == "<<" and not event.style
            elif not isinstance(key, str):
                raise self._fatal_error(
                    event, "a key must be text; quote one that starts with [ or {"
                )
            self._path.append(key)
            value = self._value(next(self._events))
            if key in mapping:
                first = f" (first on line {lines[key]})" if lines else ""
                message = f"is given twice{first}; remove or rename one"
                self.problems.append(Problem(tuple(self._path), message, _line(event)))
            else:
                mapping[key] = value
                if lines is not None:
                    lines[key] = _line(event)
            self._path.pop()
        if merges:
            self._merge(mapping, lines)
        return mapping if lines is not None else self._deduplicated(mapping)

    def _deduplicated(self, mapping: dict[str, Any]) -> dict[str, Any]:
        """Return one shared object for equal mappings of scalars, to save memory."""
        if any(type(value) in (dict, list) for value in mapping.values()):
            return mapping
        keep = (
            self._shared_mappings.setdefault
            if len(self._shared_mappings) < _MAX_SHARED
            else self._shared_mappings.get
        )
        return keep(tuple(mapping.items()), mapping)

    def _merge(self, mapping: dict[str, Any], lines: dict[str | int, int] | None) -> None:
        sources = mapping.pop("<<")
        for source in sources if isinstance(sources, list) else [sources]:
            if not isinstance(source, dict):
                message = "can merge only mappings; write <<: *anchor"
                self.problems.append(
                    Problem((*self._path, "<<"), message, lines["<<"] if lines else None)
                )
                continue
            for key, value in source.items():
                mapping.setdefault(key, value)
            if lines is not None and self._lines is not None:
                lines.update(self._lines[id(source)] | lines)

    def _lines_for(self, container: object) -> dict[str | int, int] | None:
        if self._lines is None:
            return None
        lines = self._lines[id(container)] = {}
        return lines

    def _fatal_error(self, event: Any, message: str) -> UnreadableError:
        return UnreadableError(Problem(tuple(self._path), message, _line(event)))


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _json_as_yaml(text: str) -> str:
    """Escape the characters in JSON strings that a YAML 1.1 parser would refuse or change."""
    if not text.lstrip().startswith("{") or not _JSON_ONLY.search(text):
        return text
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return text
    return _JSON_ONLY.sub(lambda match: _long_escape(match[0]), text)


def _long_escape(escape: str) -> str:
    char = json.loads(f'"{escape}"')
    return f"\\U{ord(char):08x}"


def _syntax_problem(error: yaml.MarkedYAMLError, text: str, path: KeyPath) -> Problem:
    """Describe a syntax error and its fix, without quoting the line: it may contain a password."""
    lines = _LINE_BREAK.split(text.rstrip("\r\n"))
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    opened = error.context_mark.line if error.context_mark else index
    problem, context = error.problem or "", error.context or ""
    if "nesting depth" in problem:
        return Problem(path[:2], _TOO_DEEP, index + 1)
    if pasted := [n for n in range(index + 1) if re.search(r"(^ *|:)\xa0", lines[n])]:
        index, fix = pasted[-1], "replace the no-break space here with a plain one"
    elif re.match(r" *\t", lines[index]):
        fix = "indent with spaces, not tabs"
    elif "escape" in problem or "hexdecimal" in problem:
        fix = "put text with a backslash in single quotes"
    elif "quoted scalar" in context:
        index, fix = opened, "close the quote that opens here"
    elif "simple key" in context:
        index, fix = opened, "write key: value, with a space after the colon"
    elif "flow" in context:
        fix = f"quote text with a bracket or a colon, or close the bracket on line {opened + 1}"
    elif "alias" in context or "anchor" in context or "cannot start any token" in problem:
        fix = "quote text that starts with * & % @ or `"
    else:
        fix = "check the indentation, and quote text that starts with a bracket or contains ': '"
    return Problem(path, f"not valid YAML ({problem}); {fix}", index + 1)
