"""The `target_files` section: probes for the targets in Prometheus's file_sd files."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, ValidationError, model_validator

from monitor.config.parsing.problems import config_error, schema_problems
from monitor.config.parsing.values import FilePath, Flag, Items, Section, quote_value
from monitor.config.sections.probes import Probe

_PLACEHOLDER = re.compile(r"\{([a-zA-Z_][a-zA-Z0-9_]*)\}")
_HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^]]+)\]|(?P<host>[^:]+))(?::(?P<port>[0-9]+))?")
_EXAMPLE = {"target": "example.net:862", "host": "example.net", "port": "862"}


def placeholders_of(target: str) -> dict[str, str]:
    """Return the values of `{target}`, `{host}` and, if the target has one, `{port}`."""
    values = {"target": target, "host": target}
    if match := _HOST_AND_PORT.fullmatch(target):
        values["host"] = match["ipv6"] or match["host"]
        if match["port"]:
            values["port"] = match["port"]
    return values


def _filled(template: object, values: Mapping[str, str]) -> Any:
    """Replace the placeholders in all text. Raises KeyError for one that has no value."""
    if isinstance(template, Mapping):
        return {key: _filled(value, values) for key, value in template.items()}
    if isinstance(template, list | tuple):
        return [_filled(value, values) for value in template]
    if isinstance(template, str):
        return _PLACEHOLDER.sub(lambda match: values[match[1]], template)
    return template


def _not_empty(files: tuple[Any, ...]) -> tuple[Any, ...]:
    if not files:
        raise ValueError("is empty; list files, or globs of files")
    return files


class TargetSource(Section):
    files: Annotated[Items[FilePath], AfterValidator(_not_empty)]
    # An entry of `probes`, with placeholders.
    probe: dict[str, Any] = Field(default_factory=lambda: {"ping": "{host}"})
    # False in a monitor whose targets are measured by `availmon probe`.
    measure: Flag = True

    @model_validator(mode="after")
    def _check_template(self) -> Self:
        if not _PLACEHOLDER.search(repr(self.probe)):
            raise ValueError('probe does not use the target; write it like {ping: "{host}"}')
        if problem := next(self._template_problems(), None):
            raise ValueError(problem)
        return self

    def _template_problems(self) -> Iterator[str]:
        """Yield the problems that no target's values can solve."""
        examples = {
            name: _EXAMPLE.get(name, "x") for name in _PLACEHOLDER.findall(repr(self.probe))
        }
        try:
            Probe.model_validate(_filled(self.probe, examples))
        except ValidationError as error:
            for problem in schema_problems(Probe, error):
                written: Any = self.probe
                for step in problem.path:
                    written = written.get(step) if isinstance(written, Mapping) else written
                if "unknown key" in problem.message or not _PLACEHOLDER.search(repr(written)):
                    yield str(config_error([problem._replace(path=("probe", *problem.path))]))

    def probe_for(self, target: str, labels: Mapping[str, str]) -> Probe:
        """Return the probe for one target. Raises ValueError."""
        try:
            return Probe.model_validate(_filled(self.probe, {**labels, **placeholders_of(target)}))
        except KeyError as error:
            raise ValueError(
                f"{quote_value(target)} has no value for {{{error.args[0]}}}; "
                "add it to the file, or remove it from probe"
            ) from None
        except ValidationError as error:
            problem = next(schema_problems(Probe, error))
            raise ValueError(
                f"{quote_value(target)} gives no valid probe: {config_error([problem])}"
            ) from None
