"""The arguments that the planning commands share, their parsers, and printing."""

import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from monitor.core.errors import reading_option

if TYPE_CHECKING:
    from monitor.studies.sheet import Sheet

T = TypeVar("T")


class Format(StrEnum):
    table = "table"
    json = "json"
    html = "html"


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="The plan, as a YAML file. See config/examples.")
]
FormatOption = Annotated[Format, typer.Option("--format", help="The output format.")]
Confidence = Annotated[
    str,
    typer.Option("--confidence", metavar="RATIO", help="The level of the confidence intervals."),
]


def print_sheet(sheet: "Sheet", form: Format) -> None:
    if form is Format.html:
        # Character references keep the page right, whatever the encoding of standard output.
        print_text(sheet.as_html().encode("ascii", "xmlcharrefreplace").decode())
    else:
        print_text(sheet.as_json() if form is Format.json else sheet.as_text())


def print_text(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


def option(flag: str, metavar: str, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning)


def parsed(flag: str, text: str, parse: Callable[[str], T]) -> T:
    with reading_option(flag):
        return parse(text)


def amount(flag: str, text: str, *, positive: bool = False) -> float:
    from monitor.config.parsing.quantities import number

    return float(parsed(flag, text, number(positive=positive)))


def whole(flag: str, text: str, least: int = 0) -> int:
    from monitor.config.parsing.values import count

    return parsed(flag, text, count(least))


def ratio(flag: str, text: str) -> float:
    from monitor.config.parsing.values import parse_ratio

    return float(parsed(flag, text, parse_ratio))


def span(flag: str, text: str) -> int:
    from monitor.config.parsing.quantities import parse_positive_span

    return parsed(flag, text, parse_positive_span)


def confidence_of(text: str) -> float:
    from monitor.planning.ranges import check_confidence

    confidence = ratio("--confidence", text)
    check_confidence(confidence)
    return confidence
