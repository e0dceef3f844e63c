"""One table of a report as CSV. Text is escaped so that no spreadsheet runs it as a formula."""

import re

import pandas as pd

from monitor.core.text import printable
from monitor.reports.model import Report
from monitor.reports.render.dataframes import to_frame
from monitor.reports.sections import data_table

# A spreadsheet that splits at semicolons starts a new cell after each one, even inside quotes.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@\uff1d\uff0b\uff0d\uff20])")


def render(report: Report, rows: str) -> str:
    frame = to_frame(data_table(report, rows))
    for column in frame.columns:
        if isinstance(frame[column].dtype, pd.StringDtype):
            frame[column] = frame[column].map(_escape_formula, na_action="ignore")
    return frame.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")


def _escape_formula(text: str) -> str:
    return _FORMULA.sub(r"\1'", printable(text))
