"""Load a `Config` from a file or a mapping, or raise an error that lists every problem."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from monitor.common.encoding import EncodingError, open_text
from monitor.config.model import Config
from monitor.config.parsing.document import Document, UnreadableError
from monitor.config.parsing.problems import ConfigError, Problem, config_error, schema_problems
from monitor.config.parsing.values import Section
from monitor.config.sections.schedule import parse_zone

S = TypeVar("S", bound=Section)
T = TypeVar("T")

# Enough for 200,000 connections of twelve lines each. It stops a huge file given by mistake.
_MAX_CHARACTERS = 128 * 2**20


def config_from(mapping: Mapping[str, Any]) -> Config:
    """Validate a mapping with the keys of the file. Raises ConfigError."""
    try:
        config = Config.validated(mapping)
    except RecursionError:
        raise ConfigError("the configuration is nested too deeply; flatten it") from None
    if isinstance(config, list):
        raise config_error(config)
    return config


def load_config(path: Path | None) -> Config:
    """Read a YAML or JSON file, or return the defaults if `path` is None. Raises ConfigError."""
    return Config() if path is None else load_file(path, Config.validated, "a configuration file")


def load_plan(path: Path, model: type[S]) -> S:
    """Read a planning file into a model from `monitor.config.plans`. Raises ConfigError."""

    def validated(data: object) -> S | list[Problem]:
        context = {}
        if isinstance(data, Mapping):
            with suppress(ValueError):
                context["zone"] = parse_zone(str(data.get("timezone", "UTC")))
        try:
            return model.model_validate({} if data is None else data, context=context)
        except ValidationError as error:
            return list(schema_problems(model, error))

    return load_file(path, validated, "a planning file")


def load_file(path: Path, validated: Callable[[object], T | list[Problem]], file_kind: str) -> T:
    """Read a YAML or JSON file. `validated` returns its value, or the list of its problems."""
    text = _read(path, file_kind)
    try:
        document = Document(text)
    except UnreadableError as error:
        raise config_error([error.problem], str(path)) from None
    result = validated(document.data)
    if not isinstance(result, list) and not document.problems:
        return result
    problems = result if isinstance(result, list) else []
    raise config_error(_with_line_numbers(problems, text), str(path))


def _read(path: Path, file_kind: str) -> str:
    try:
        with open(path, "rb") as binary:  # noqa: PTH123 (`path` may be a str)
            stream = open_text(binary, str(path), fix="save the file as UTF-8")
            text = stream.read(_MAX_CHARACTERS + 1)
    except EncodingError as error:
        raise ConfigError(str(error)) from None
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; give the path of {file_kind}") from None
    if len(text) > _MAX_CHARACTERS:
        raise ConfigError(
            f"{path}: is larger than 128 MiB; move the keys that connections share to defaults"
        )
    return text


def _with_line_numbers(problems: list[Problem], text: str) -> list[Problem]:
    # Recording line numbers is slow, so it is done in a second pass, and only for an invalid file.
    document = Document(text, with_lines=True)
    located = [problem._replace(line=document.line_of(problem.path)) for problem in problems]
    return sorted([*document.problems, *located], key=lambda problem: problem.line or 0)
