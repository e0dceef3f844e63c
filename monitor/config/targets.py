"""Read one file in Prometheus's file_sd format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field, ValidationError

from monitor.config.loading import load_file
from monitor.config.parsing.problems import Problem, schema_problems
from monitor.config.parsing.values import Block, Items, NonEmptyText, Section, Text
from monitor.config.sections.connections import RESERVED_LABELS, check_label_name
from monitor.config.sections.probes import Probe
from monitor.config.sections.target_files import TargetSource


class Target(NamedTuple):
    probe: Probe
    labels: dict[str, str]


def _is_exported(label: str) -> bool:
    """Other labels can be used only as placeholders. Prometheus also drops those with `__`."""
    return not label.startswith("__") and label not in RESERVED_LABELS


def _check_label(label: str) -> str:
    return check_label_name(label) if _is_exported(label) else label


class _Group(Section):
    targets: Items[NonEmptyText] = ()
    labels: Block[Mapping[Annotated[Text, AfterValidator(_check_label)], Text | None]] = Field(
        default_factory=dict
    )


def load_targets(path: Path, source: TargetSource) -> list[Target]:
    """Return the targets of a JSON or YAML file. Raises ConfigError if any of them is invalid."""

    def validated(data: object) -> tuple[Target, ...] | list[Problem]:
        if data is None:
            # A program that rewrites a file empties it first.
            return [Problem((), "is empty; write [] for no targets")]
        if not isinstance(data, list):
            return [Problem((), 'must be a list; write it like [{"targets": ["192.0.2.1"]}]')]
        targets: list[Target] = []
        problems: list[Problem] = []
        for index, written in enumerate(data):
            try:
                group = _Group.model_validate(written)
            except ValidationError as error:
                found = schema_problems(_Group, error)
                problems += [each._replace(path=(index, *each.path)) for each in found]
                continue
            # As in Prometheus, an empty value is the same as no label.
            labels = {key: value for key, value in group.labels.items() if value}
            exported = {key: value for key, value in labels.items() if _is_exported(key)}
            for position, target in enumerate(group.targets):
                try:
                    targets.append(Target(source.probe_for(target, labels), exported))
                except ValueError as error:
                    problems.append(Problem((index, "targets", position), str(error)))
        return problems or tuple(targets)

    return list(load_file(path, validated, "a file of targets"))
