"""The result of a study, as text for 80 columns, as JSON and as an HTML page."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_FLOOR, Decimal
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from monitor.core.times import format_time
from monitor.planning.confidence import Estimate
from monitor.reports.render.terminal import grid, paragraph
from monitor.reports.render.wording import NONE, number, some
from monitor.studies.measured import Measured

_FAR_ABOVE_CHANCE = 10


class Picture(Protocol):
    """`template` is the file in `reports/render/templates` that draws the picture."""

    @property
    def template(self) -> str: ...


class _Table(NamedTuple):
    """A cell after the last heading is a remark. The headings may all be empty."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


class Sheet:
    """The paragraphs, tables and JSON `fields` of one result.

    `warnings` say why the result may be misleading. `notes` state its assumptions. `draw` is called
    only for HTML, because a picture may need a simulation.
    """

    def __init__(self, title: str, **fields: Any) -> None:
        self.fields = fields
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.draw: Callable[[], Picture | None] = lambda: None
        self._title = title
        self._blocks: list[str | _Table] = []

    def paragraph(self, text: str) -> None:
        self._blocks.append(text)

    def table(self, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self._blocks.append(_Table(headings, rows))

    def figures(self, *rows: tuple[str, str, str]) -> None:
        """Add a table without headings. Each row has a name, a value, and a unit or remark."""
        self._blocks.append(_Table(("", ""), rows))

    def add_measurement_details(self, measured: Measured) -> None:
        """Add the measured period with its warnings and notes, if anything was measured."""
        if measured.is_open:
            start, end = map(format_time, measured.period)
            self.fields["measured"] = {"from": start, "to": end}
            self.warnings += measured.warnings
            self.notes += [f"Measured from {start} to {end}.", *measured.notes]

    def add_overlap(self, names: Sequence[str], hours: float, by_chance: float) -> None:
        """Say that parts were down together for `hours` a year, and warn if that is not chance."""
        is_suspect = hours > _FAR_ABOVE_CHANCE * by_chance
        (self.warnings if is_suspect else self.notes).append(
            f"{some(names)} were down together for {figure(hours)} hours a year, where independent "
            f"failures would give {figure(by_chance)}. The result uses the measured overlap."
            + " Look for a duct, a site or a power supply that they share."
            * is_suspect
        )

    def as_json(self) -> str:
        warnings, notes = (list(dict.fromkeys(each)) for each in (self.warnings, self.notes))
        fields = {**self.fields, "warnings": warnings, "notes": notes}
        return json.dumps(fields, indent=2, default=float, allow_nan=False)

    def as_text(self) -> str:
        remarks = [
            [line for text in dict.fromkeys(texts) for line in paragraph(text, first, "  ")]
            for texts, first in ((self.warnings, "Warning: "), (self.notes, "- "))
        ]
        blocks = (
            "\n".join(block) for block in (*map(_lines, (self._title, *self._blocks)), *remarks)
        )
        return "\n\n".join(filter(None, blocks))

    def as_html(self) -> str:
        """Return one printable page, which needs no script and no other file."""
        from monitor.reports.render.drawing import templates

        return (
            templates()
            .get_template("plan.html")
            .render(
                title=self._title,
                picture=self.draw(),
                blocks=self._blocks,
                warnings=dict.fromkeys(self.warnings),
                notes=dict.fromkeys(self.notes),
            )
        )


def _lines(block: str | _Table) -> Iterable[str]:
    if isinstance(block, str):
        return paragraph(block)
    lines = list(grid(*block, ">" * (len(block.headings) - 1)))
    return lines if any(block.headings) else lines[1:]


def figure(value: float | Fraction | None) -> str:
    """Format with four significant digits. Only very small or large values get an exponent."""
    if value is None:
        return NONE
    plain = float(value)
    return f"{plain:.3e}" if plain and not 1e-5 <= abs(plain) < 1e15 else number(plain)


def money(value: float) -> str:
    if abs(value) >= 1e15:
        return figure(value)
    return f"{value:z,.{0 if abs(value) >= 1000 else 2}f}".removesuffix(".00")


def availability(ratio: float | Fraction | None) -> str:
    """Format as a percentage, rounded down, with at least two digits of the unavailability."""
    if ratio is None:
        return NONE
    if ratio == 1:
        return "100%"
    # A float's rounding error must not turn 99.95% into 99.9499%.
    exact = min(round(Fraction(ratio), 15) * 100, 100 - Fraction(1, 10**12))
    decimals = min(12, max(4, 1 - math.floor(math.log10(100 - exact))))
    percent = Decimal(exact.numerator) / exact.denominator
    return f"{percent.quantize(Decimal(1).scaleb(-decimals), ROUND_FLOOR):f}%"


def chance(value: float | Fraction | None) -> str:
    """Format as a percentage. A value that is only close to 0% or 100% is not rounded to it."""
    if value is None:
        return NONE
    if 0 < value < 1e-5:
        return "<0.001%"
    return ">99.99%" if 0.9999 < value < 1 else number(float(value) * 100, "%")


def estimated(
    name: str, estimate: Estimate, format_value: Callable[[float], str] = figure
) -> list[str]:
    """Return a table row for the headings of `estimate_headings`."""
    return [name, *(NONE if each is None else format_value(each) for each in estimate)]


def estimate_headings(first: str, confidence: float) -> list[str]:
    level = f"{confidence * 100:g}%"
    return [first, "Estimate", f"{level} low", f"{level} high"]


def verdict(is_met: bool | None) -> str:
    return "undetermined" if is_met is None else "met" if is_met else "not met"


def in_currency(currency: str) -> str:
    return f" Amounts are in {currency}." if currency else ""
