"""Configuration errors. Each message names the key, the problem and the fix."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import cache
from types import UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ValidationError
from typing_extensions import is_typeddict

from monitor.core.errors import UsageError
from monitor.core.text import printable

KeyPath = tuple[str | int, ...]

# A longer list is usually one mistake repeated in a generated file.
_MAX_LISTED = 100
_PLAIN_KEY = re.compile(r"[\w/:@*<-]+")


class ConfigError(UsageError):
    """An invalid configuration. The message has one line for each problem."""


class Problem(NamedTuple):
    path: KeyPath
    message: str
    line: int | None = None


def config_error(problems: Sequence[Problem], source: str | None = None) -> ConfigError:
    lines = []
    for path, message, line in problems[:_MAX_LISTED]:
        place = f"{source}, line {line}" if line else source
        lines.append(printable(": ".join(filter(None, (place, _format_path(path), message)))))
    if len(problems) > _MAX_LISTED:
        lines.append(f"and {len(problems) - _MAX_LISTED} more problems")
    return ConfigError("\n".join(lines))


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """Return the choice that is spelled most like `word`, or "" if none is close."""
    folded = {choice.lower(): choice for choice in sorted(choices)}
    matches = get_close_matches(word.lower()[:200], folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else ""


def schema_problems(model: type[BaseModel], error: ValidationError) -> Iterator[Problem]:
    """Convert pydantic's errors to problems.

    Values are not quoted here, because the value of a misspelt key may be a password.
    """
    for index, found in enumerate(error.errors(include_url=False, include_input=False)):
        path, kind = found["loc"], found["type"]
        if path[-1:] == ("[key]",):
            path = path[:-1]
        if kind == "value_error":
            message = str(found["ctx"]["error"])
        elif kind in ("extra_forbidden", "invalid_key"):
            message = "unknown key"
            # Finding advice is slow, and the end of a very long list is not printed.
            if index < 100 * _MAX_LISTED:
                message += "; " + _key_advice(_type_at(model, path[:-1]), str(path[-1]))
        elif kind == "missing":
            message = "is missing; add it"
        elif kind in ("dict_type", "model_type"):
            keys = ", ".join(_keys(_type_at(model, path)))
            message = "must be a mapping; write " + (
                f"key: value, with keys from {keys}" if keys else "name: value, without dashes"
            )
        elif kind == "tuple_type":
            message = "must be a list; start each entry with a dash, or put them in [ ]"
        elif kind in ("recursion_loop", "recursion_depth_exceeded"):
            path, message = path[:2], "is nested too deeply; make the inner groups named services"
        else:
            message = found["msg"]
        yield Problem(path, message)


def _key_advice(section: Any, key: str) -> str:
    keys = _keys(section)
    if re.fullmatch(r"[0-9]+[%a-z]?", key):
        return "inside { } a comma ends the value, so write decimals with a point"
    if key.partition(":")[0] in keys:
        return "put a space after the colon"
    outer, _, inner = key.partition(".")
    if inner in _keys(keys.get(outer)):
        return f"nest it, as in {outer}: {{{inner}: ...}}"
    if suggestion := nearest(key, keys, 0.8):
        return f"did you mean {suggestion}?"
    if parents := [name for name in keys if key in _keys(keys[name])]:
        return f"indent it under {' or '.join(parents)}"
    if suggestion := nearest(key, keys):
        return f"did you mean {suggestion}?"
    return f"the keys here are {', '.join(keys)}"


def _unwrap(hint: Any) -> Any:
    while get_origin(hint) in (Annotated, Union, UnionType):
        hint = get_args(hint)[0]
    return hint


@cache
def _keys(section: Any) -> Mapping[str, Any]:
    if is_typeddict(section):
        return {key: _unwrap(hint) for key, hint in get_type_hints(section).items()}
    if isinstance(section, type) and issubclass(section, BaseModel):
        hints = get_type_hints(section)
        return {key: _unwrap(hints[key]) for key in section.model_fields}
    return {}


def _type_at(hint: Any, path: KeyPath) -> Any:
    for step in path:
        if get_origin(hint) is tuple:
            hint = _unwrap(get_args(hint)[0])
        elif get_origin(hint) in (dict, Mapping):
            hint = _unwrap(get_args(hint)[1])
        else:
            hint = _keys(hint).get(str(step))
    return hint


def _format_path(path: KeyPath) -> str:
    text = ""
    for step in path:
        if isinstance(step, int):
            text += f"[{step}]"
        else:
            key = step if len(step) <= 80 else step[:77] + "..."
            text += "." + (
                key if _PLAIN_KEY.fullmatch(key) else json.dumps(key, ensure_ascii=False)
            )
    return text.removeprefix(".")
