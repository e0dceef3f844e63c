"""The `reports` section: what to write or mail when a period has ended."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from monitor.config.parsing.problems import Problem
from monitor.config.parsing.values import (
    FilePath,
    Flag,
    Items,
    Name,
    NonEmptyText,
    Section,
    duration,
    one_of,
    parse_name,
    parse_non_empty,
    quote_value,
)
from monitor.config.sections.secret_urls import AppriseUrl
from monitor.core.times import DAY

_ADDRESS = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_+.=-]*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)+")

Addresses = tuple[str, ...]


def _addresses(value: object) -> Addresses:
    found = tuple(map(parse_non_empty, value if isinstance(value, list | tuple) else [value]))
    for each in found:
        if not _ADDRESS.fullmatch(each):
            raise ValueError(
                f"{quote_value(each)} is not an e-mail address; write it like noc@example.net, "
                "without a name, and put several in [ ]"
            )
    return tuple(dict.fromkeys(found))


def _recipients(value: object) -> Addresses | Mapping[str, Addresses]:
    if not isinstance(value, Mapping):
        return _addresses(value)
    return {parse_name(key): _addresses(each) for key, each in value.items()}


class ScheduledReport(Section):
    """Without `contracts` and `label`, there is one report for the whole network."""

    name: Name | None = None
    contracts: Items[Name] = ()
    label: NonEmptyText | None = None
    every: (
        Annotated[str, PlainValidator(one_of("day", "week", "month", "quarter", "year"))] | None
    ) = None
    wait: Annotated[int, PlainValidator(duration(0, 30 * DAY))] = 3600
    formats: Items[Annotated[str, PlainValidator(one_of("html", "csv", "json", "table"))]] = (
        "html",
    )
    all_rows: Flag = False
    folder: FilePath | None = None
    mail: AppriseUrl | None = None
    to: Annotated[Addresses | Mapping[str, Addresses], PlainValidator(_recipients)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.contracts and self.label:
            raise ValueError("has both contracts and label; write a separate entry for each")
        if self.contracts and self.every:
            raise ValueError("contracts follow their own billing periods; remove every")
        if not (self.folder or self.mail):
            raise ValueError("has no destination; add folder, mail, or both")
        if not self.formats:
            raise ValueError("has no formats; write formats: [html], or remove the key")
        if self.to is not None and not (self.mail and self.to):
            raise ValueError("to needs an address, and the URL of the mail server under mail")
        if isinstance(self.to, Mapping) and not (self.contracts or self.label):
            raise ValueError("has addresses for each customer; add contracts or label")
        return self

    @property
    def interval(self) -> str:
        return self.every or "month"

    @property
    def title(self) -> str:
        """It identifies the entry in the store, the log and the metrics."""
        default = "contracts" if self.contracts else f"{self.label or 'network'}-{self.interval}"
        return self.name or default


def matching(patterns: Sequence[str], names: Collection[str]) -> list[str]:
    return [n for n in names if any(n == each or fnmatchcase(n, each) for each in patterns)]


def report_problems(
    reports: Sequence[ScheduledReport], contracts: Collection[str]
) -> Iterator[Problem]:
    for number, entry in enumerate(reports):
        place, earlier = ("reports", number), reports[:number]
        if any(other.title == entry.title for other in earlier):
            yield Problem(place, f"another entry is called {entry.title!r}; add a name")
        if entry.folder and any(other.folder == entry.folder for other in earlier):
            yield Problem((*place, "folder"), "another entry has it; choose another folder")
        for each in entry.contracts:
            if each != "*" and not matching([each], contracts):
                yield Problem((*place, "contracts"), f"no contract is called {each!r}; correct it")
