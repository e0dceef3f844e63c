"""Statements for Python programs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from monitor.reports.formats import Format
from monitor.reports.statements import render
from monitor.reports.statements.model import Statement, document


class Statements:
    """The statements that `availmon statement` prints."""

    def __init__(self, statements: Sequence[Statement]) -> None:
        self._statements = statements

    @cached_property
    def lines(self) -> pd.DataFrame:
        """The rows of the CSV format. `credit` holds exact `decimal.Decimal` values."""
        frame = pd.DataFrame(list(render.rows(self._statements)), columns=list(render.COLUMNS))
        for column in ("from", "to", "adjusted_from", "adjusted_to"):
            frame[column] = pd.to_datetime(frame[column], utc=True)
        return frame

    def to_dict(self) -> dict[str, Any]:
        """Return the data that `--format json` prints."""
        return document(self._statements)

    def to_html(self) -> str:
        return render.render(self._statements, Format.html)

    def __str__(self) -> str:
        return render.render(self._statements, Format.table)
